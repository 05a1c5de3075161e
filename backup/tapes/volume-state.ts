// Says whether a volume is still on the tape in the drive, from its label to its last record, without reading it all.
import { crc32 } from 'node:zlib';
import { BLOCK } from '../../archive/tar/block.js';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { hasCode } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { CatalogArchive } from '../catalog/run.js';
import { lookAtNotedPlace, lookBehindDamagedLabel, searchForLabel, type SoughtVolume } from './find-volume.js';
import type { FileStart, MountedTape } from './mounted-tape.js';

export type VolumeState = 'whole' | 'gone' | 'damaged';

/** Room for a seal with its end blocks, and for the padding behind them when a record was cut into fixed blocks. */
const SEAL_REACH = 4 * BLOCK;
const FIXED_PADDING_REACH = MIB;

async function endsAsWritten(tape: MountedTape, start: FileStart, layout: VolumeLayout): Promise<boolean> {
  const size = layout.header + layout.end - layout.start;
  const lastAt = size - layout.record;
  if (start.bytes.length >= size) return crc32(start.bytes.subarray(lastAt, size)) === layout.lastRecord;
  if (start.ended || start.record !== layout.record) return false;
  const arrival = await tape.passRecords((lastAt - start.bytes.length) / layout.record);
  if (arrival !== 'there') return false;
  const { record, fault } = await tape.readRecord();
  if (record.length === 0 && fault === undefined) tape.passedMarks(1);
  return crc32(record.subarray(0, layout.record)) === layout.lastRecord;
}

/** The last bytes of the file that the head is in, or all of it. Undefined if the drive cannot get there. */
async function readEnd(tape: MountedTape, record: number): Promise<Buffer | undefined> {
  if ((await tape.passFile()) !== 'there') return undefined;
  tape.file = undefined;
  await tape.move('bsf', 1);
  const reach = SEAL_REACH + (record < FIXED_PADDING_REACH ? FIXED_PADDING_REACH : record);
  if ((await tape.move('bsr', Math.ceil(reach / record))) !== 'there') {
    // The file is shorter, so the head has met the start of the tape, or has passed the filemark before it.
    const { flags } = await tape.device.status();
    if (!flags.includes('BOT')) await tape.move('fsf', 1);
  }
  const records: Buffer[] = [];
  for (let next = await tape.readRecord(); next.record.length > 0; next = await tape.readRecord()) {
    records.push(next.record);
  }
  return Buffer.concat(records);
}

/** Format 1 noted no lengths. Its last volume is known to be whole by its seal, and an earlier one only by its label. */
async function endsInSeal(tape: MountedTape, start: FileStart, { archive, volume }: SoughtVolume): Promise<boolean> {
  const { sha256 = '' } = archive as CatalogArchive;
  if (volume !== archive.volumes.at(-1)) return start.ended || (await tape.passFile()) === 'there';
  const end = start.ended ? start.bytes : await readEnd(tape, start.record);
  if (!end) return false;
  const holdsOnlyPadding = start.header > 0 && end.length <= start.record && !end.subarray(start.header).some(Boolean);
  return holdsOnlyPadding || end.includes(sha256);
}

async function examine(tape: MountedTape, sought: SoughtVolume): Promise<VolumeState> {
  const { volume } = sought;
  const start = (await lookAtNotedPlace(tape, sought)) ?? (await searchForLabel(tape, sought));
  if (!start) return (await lookBehindDamagedLabel(tape, sought, true)) ? 'damaged' : 'gone';
  volume.file = start.file;
  if (start.fault !== undefined) return 'damaged';
  const isWhole = volume.layout
    ? await endsAsWritten(tape, start, volume.layout)
    : await endsInSeal(tape, start, sought);
  return isWhole ? 'whole' : 'damaged';
}

/** Looks for the volume as a restore will, and corrects its noted position if it is found elsewhere. */
export async function stateOfVolume(tape: MountedTape, sought: SoughtVolume): Promise<VolumeState> {
  try {
    return await examine(tape, sought);
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    return 'damaged';
  }
}
