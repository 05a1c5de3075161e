// Says whether a volume is still on the tape in the drive, from its label to its last record, without reading it all.
import { crc32 } from 'node:zlib';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { hasCode } from '../../shared/system/errors.js';
import { formatOf } from '../formats/format.js';
import { lookAtNotedPlace, lookBehindDamagedLabel, searchForLabel, type SoughtVolume } from './find-volume.js';
import type { FileStart, MountedTape } from './mounted-tape.js';

export type VolumeState = 'whole' | 'gone' | 'damaged';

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

async function examine(tape: MountedTape, sought: SoughtVolume): Promise<VolumeState> {
  const { volume } = sought;
  const start = (await lookAtNotedPlace(tape, sought)) ?? (await searchForLabel(tape, sought));
  if (!start) return (await lookBehindDamagedLabel(tape, sought, true)) ? 'damaged' : 'gone';
  volume.file = start.file;
  if (start.fault !== undefined) return 'damaged';
  const isWhole = volume.layout
    ? await endsAsWritten(tape, start, volume.layout)
    : await formatOf(sought.archive).isWholeWithoutLayout(tape, start, sought);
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
