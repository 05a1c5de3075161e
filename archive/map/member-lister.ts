// Lists the members of whatever tar and cpio archives a stream has, and reports each place where some may be missing.
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { decompressingSource } from '../compression/decompress.js';
import { detectCompression, type CompressionName } from '../compression/kinds.js';
import { BLOCK, isGoodHeader } from '../tar/block.js';
import { ByteInput, inputFrom } from '../tar/bytes.js';
import { hasCpioMagic, identifyForeign, isSwappedTar } from '../tar/foreign.js';
import type { Member } from '../tar/member.js';
import { TarReader } from '../tar/reader.js';
import { sealLengthAt } from '../tar/seal.js';
import { decodeCpioHeader } from './cpio-header.js';
import { CpioReader } from './cpio-reader.js';
import { passToHeader, type ArchiveKind } from './header-search.js';

export interface ListEvents {
  /** A promise makes the reading wait. */
  onMember(member: Member): Promise<void> | undefined;
  /** Members may be missing, or are damaged. */
  onProblem(reason: string): void;
  /** The file has nothing that can be listed, though nothing is known to be wrong with it. */
  onUnlisted(reason: string): void;
  signal?: AbortSignal | undefined;
}

/** What lies before a header or the end: the file's start, the end of an archive, or damage that has been reported. */
type Before = 'start' | 'end blocks' | 'trailer' | 'damage';

export function cutShort(inside: string | undefined): TapeError {
  const where = inside === undefined ? 'before the archive does' : `inside ${inside}`;
  return new TapeError('ERR_TRUNCATED', `it ends ${where}, so it is cut short or goes on in another volume`);
}

function kindOf(start: Buffer): ArchiveKind | undefined {
  if (isGoodHeader(start)) return 'tar';
  return decodeCpioHeader(start) && 'cpio';
}

async function* swappedBack(input: ByteInput): AsyncGenerator<Buffer> {
  while ((await input.peek(2)).length === 2) {
    yield Buffer.from(input.takeBuffered(input.buffered - (input.buffered % 2))).swap16();
  }
}

export class MemberLister {
  /** Whether the last tar archive had the seal that ends each archive of a backup. */
  isSealed = false;

  constructor(private readonly events: ListEvents) {}

  /** Throws `ERR_TRUNCATED` or `ERR_COMPRESSION` if the list has to end early. */
  async listFile(input: ByteInput): Promise<void> {
    const start = await input.peek(BLOCK);
    if (kindOf(start)) return this.listArchives(input);
    if (isSwappedTar(start)) return this.listArchives(inputFrom(swappedBack(input)));
    const foreign = identifyForeign(start);
    // A cpio header that has its magic and nothing else right is damage, which the search gets past.
    if (foreign && !hasCpioMagic(start)) return this.events.onUnlisted(`it is ${foreign.what}`);
    const compression = detectCompression(start);
    return compression ? this.listCompressed(input, compression) : this.listArchives(input);
  }

  /** Reads the input to its end. */
  async listArchives(input: ByteInput): Promise<void> {
    let before: Before = 'start';
    let kind = kindOf(await input.peek(BLOCK)) ?? (await this.findNext(input, before));
    while (kind) {
      before = await (kind === 'tar' ? this.listTar(input) : this.listCpio(input));
      kind = await this.findNext(input, before);
    }
  }

  private async listCompressed(input: ByteInput, compression: CompressionName): Promise<void> {
    const nothing = async (): Promise<void> => undefined;
    const packed = { read: () => input.some(Infinity), close: nothing, finish: nothing };
    const source = decompressingSource(packed, compression, this.events.signal);
    await this.listArchives(new ByteInput(source)).finally(() => source.close());
  }

  private async findNext(input: ByteInput, before: Before): Promise<ArchiveKind | undefined> {
    const { events } = this;
    const from = input.offset;
    const { kind, hasPassedData } = await passToHeader(input);
    if (before === 'start' && kind) {
      const cause = 'it begins in the middle of a member, or its start is damaged';
      events.onProblem(`its first header comes after ${counted(input.offset, 'byte')}, so ${cause}`);
    } else if (before === 'start') {
      events.onUnlisted('no tar or cpio archive was found in it');
    } else if (before === 'end blocks' && (kind || hasPassedData)) {
      events.onProblem(`data follows the archive's end, at byte ${from}: a part was zeroed, or something was added`);
    } else if (before === 'trailer' && hasPassedData) {
      events.onProblem(`data that is no archive follows the trailer, at byte ${from}`);
    }
    return kind;
  }

  private async listTar(input: ByteInput): Promise<Before> {
    const { events } = this;
    const reader = new TarReader(input, {
      onDamage: (reason) => events.onProblem(reason),
      onFlaw: (name, { reason }) => events.onProblem(`${name}: ${reason}`),
    });
    try {
      for (let member = await reader.next(); member; member = await reader.next()) await events.onMember(member);
    } catch (error) {
      throw hasCode(error, 'ERR_TRUNCATED') ? cutShort(reader.data.openMember?.name) : error;
    }
    this.isSealed = input.takeBuffered(await sealLengthAt(input)).length > 0;
    return 'end blocks';
  }

  private async listCpio(input: ByteInput): Promise<Before> {
    const { events } = this;
    const reader = new CpioReader(input, (reason) => events.onProblem(reason));
    try {
      for (let member = await reader.next(); member; member = await reader.next()) await events.onMember(member);
      return 'trailer';
    } catch (error) {
      if (hasCode(error, 'ERR_TRUNCATED')) throw cutShort(reader.openName);
      if (!hasCode(error, 'ERR_DAMAGED')) throw error;
      events.onProblem(`${reasonOf(error)}; going on at the next good one`);
      input.takeBuffered(1);
      return 'damage';
    }
  }
}
