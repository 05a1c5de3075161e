// Examines what a volume contains after an archive's end blocks.
import { fstatSync, statSync } from 'node:fs';
import { isDeviceName, parseAddress } from '../../client/address.js';
import type { Target } from '../../client/open-address.js';
import { BATCH_BYTES } from '../../client/write-window.js';
import { tapeStatusOf, type BulkDevice } from '../../shared/device/device.js';
import { isAtEndOfData } from '../../shared/device/motion.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { descriptorOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Container } from '../tar/behind-end.js';
import { ByteInput } from '../tar/bytes.js';
import type { OpenVolume } from './volume-reader.js';

interface Rest {
  /** What has been read from the volume, and lies behind the end blocks. */
  buffered: Buffer;
  target: Target;
  isOneOfSet: boolean;
  forceLocal: boolean | undefined;
}

export type Search<Result> = (input: ByteInput, container: Container) => Promise<Result>;

/** Every drive takes a buffer of this size. */
const SMALLEST_BUFFER = 32 * KIB;

function isRawDevice({ target, forceLocal }: Rest): boolean {
  const address = typeof target === 'string' ? parseAddress(target, forceLocal) : undefined;
  if (address?.remote) return isDeviceName(address.path);
  const fd = descriptorOf(target);
  const ofPath = address && statSync(fsPath(address.path), { throwIfNoEntry: false });
  const stats = fd === undefined ? ofPath : fstatSync(fd);
  return stats !== undefined && (stats.isBlockDevice() || stats.isCharacterDevice());
}

function inputOf(first: Buffer, readMore: () => Promise<Buffer>): ByteInput {
  const waiting = first.length > 0 ? [first] : [];
  return new ByteInput({ read: async () => waiting.pop() ?? readMore() });
}

/** Reads ahead up to the filemark, and can put the head back. */
class TapePeek {
  private records = 0;
  private bytes = 0;

  constructor(
    private readonly device: BulkDevice,
    private readonly size: number,
  ) {}

  async read(): Promise<Buffer> {
    const records = await this.device.readAhead(this.size, Math.max(this.size, BATCH_BYTES));
    this.records += records.length;
    this.bytes += totalBytes(records);
    return Buffer.concat(records);
  }

  async undo(): Promise<void> {
    if (this.records > 0) await this.device.unread(this.records, this.bytes);
  }
}

/** Leaves the head in front of the filemark at the latest. */
async function searchWithPlainReads<Result>(
  volume: OpenVolume,
  buffered: Buffer,
  container: Container,
  search: Search<Result>,
): Promise<Result> {
  const { device, reader } = volume;
  const finding = await search(
    inputOf(buffered, () => volume.read()),
    container,
  );
  await reader.stop();
  if (!volume.ended || (await isAtEndOfData(device))) return finding;
  await device.operate('bsf');
  // An append counts filemarks from here.
  volume.ended = false;
  return finding;
}

/** The head must stay where GNU tar leaves it, as scripts count on that. */
async function searchTape<Result>(
  volume: OpenVolume,
  buffered: Buffer,
  container: Container,
  search: Search<Result>,
): Promise<Result> {
  const peek = new TapePeek(volume.device, Math.max(volume.firstRecordSize, SMALLEST_BUFFER));
  const read = (): Promise<Buffer> => {
    volume.checkSignal();
    return peek.read();
  };
  const finding = await search(inputOf(buffered, read), container);
  await peek.undo();
  return finding;
}

/** No other volume is asked for. */
export async function searchRestOfVolume<Result>(
  volume: OpenVolume,
  rest: Rest,
  search: Search<Result>,
): Promise<Result> {
  const buffered = Buffer.concat([rest.buffered, volume.input.takeBuffered(Infinity)]);
  const container = rest.isOneOfSet ? 'volume' : 'archive';
  const read = (): Promise<Buffer> => volume.read();
  if (volume.ended) return search(inputOf(buffered, read), container);
  await volume.reader.stop();
  // A device that fails to return its status may be a tape all the same.
  const tape = await tapeStatusOf(volume.device).catch(() => ({ blockSize: 0, blockNumber: -1 }));
  if (!tape) return search(inputOf(buffered, read), isRawDevice(rest) ? 'disk' : container);
  // The search may cost the drive its block number.
  volume.startsMidFile = tape.blockNumber > (tape.blockSize ? volume.bytes / tape.blockSize : volume.records);
  const readsAhead = !volume.device.isStock && !tape.blockSize;
  return (readsAhead ? searchTape : searchWithPlainReads)(volume, buffered, container, search);
}
