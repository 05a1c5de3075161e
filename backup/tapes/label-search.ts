// Finds a volume on the tape in the drive. Its position in the catalog is a hint, and its label is the proof.
import { BLOCK } from '../../archive/tar/block.js';
import { crc32 } from '../../shared/system/crc32.js';
import { TapeError } from '../../shared/system/errors.js';
import type { VolumeRef } from '../records/run.js';
import { parseLabel } from '../names/labels.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';

/** A label lies within these first bytes of its volume, in either format. */
const LABEL_BYTES = 2 * BLOCK;

/** A drive that is set to another block size fails every read, which says nothing about the tape. */
function refuseWrongBlockSize(tape: MountedTape, start: FileStart | undefined, { volume }: VolumeRef): void {
  const isFixed = tape.blockSize !== 0 && tape.blockSize !== volume.layout?.record;
  if (!isFixed || start?.readError === undefined) return;
  throw new TapeError('ERR_BLOCK_SIZE', `the tape cannot be read: ${tape.blockSizeHint}`);
}

export async function findAtCatalogPosition(tape: MountedTape, ref: VolumeRef): Promise<FileStart | undefined> {
  const arrival = await tape.goToFile(ref.volume.file);
  const start = arrival === 'there' ? await tape.readStart() : undefined;
  refuseWrongBlockSize(tape, start, ref);
  return start?.label === ref.label ? start : undefined;
}

export async function searchForLabel(tape: MountedTape, { label }: VolumeRef): Promise<FileStart | undefined> {
  await tape.rewind();
  for await (const start of tape.starts()) if (start.label === label) return start;
  return undefined;
}

/** Whether the bytes contain the label with one wrong character at most. */
function containsNearly(bytes: Buffer, label: string): boolean {
  const wanted = Buffer.from(label);
  const last = Math.min(bytes.length, LABEL_BYTES) - wanted.length;
  for (let at = 0; at <= last; at++) {
    const differing = wanted.filter((byte, index) => byte !== bytes[at + index]);
    if (differing.length <= 1) return true;
  }
  return false;
}

/** Returns the CRC-32 of the current file's last record, or undefined if the drive cannot get there. */
export async function crcOfLastRecord(tape: MountedTape): Promise<number | undefined> {
  if ((await tape.passFile()) !== 'there') return undefined;
  tape.file = undefined;
  if ((await tape.move('bsf', 1)) !== 'there' || (await tape.move('bsr', 1)) !== 'there') return undefined;
  const { record } = await tape.readRecord();
  return crc32(record);
}

/**
 * For a label that is nowhere on the tape, returns the file at the catalog's position if that seems to be the volume
 * with a damaged label. The members' checksums then decide. `isNamedTape` says that the tape has the expected name.
 */
export async function findWithDamagedLabel(
  tape: MountedTape,
  { volume, label }: VolumeRef,
  isNamedTape: boolean,
): Promise<FileStart | undefined> {
  const readStart = async (): Promise<FileStart | undefined> =>
    (await tape.stepToFile(volume.file)) ? tape.readStart() : undefined;
  const start = await readStart();
  if (!start || start.ended) return undefined;
  if (start.readError !== undefined && isNamedTape) return start;
  // The labels of one run's volumes differ by one character too.
  const found = parseLabel(start.label);
  const isSibling = found?.run === parseLabel(label)?.run;
  if (containsNearly(start.bytes, label) && (isNamedTape || !isSibling)) return start;
  if (found || !volume.layout) return undefined;
  return (await crcOfLastRecord(tape)) === volume.layout.lastRecord ? readStart() : undefined;
}
