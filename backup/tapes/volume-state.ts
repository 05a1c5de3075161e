// Checks whether a volume is still on the tape in the drive, from its label to its last record, without reading it all.
import { crc32 } from 'node:zlib';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { decodeVolumeHeader } from '../../archive/tar/volume-header.js';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { hasCode, orUndefinedOn } from '../../shared/system/errors.js';
import { formatOf } from '../formats/format.js';
import type { SoughtVolume } from '../records/run.js';
import { lookAtNotedPlace, lookBehindDamagedLabel, searchForLabel } from './find-volume.js';

/** A volume that is `cut` has lost its end to an erase or a write. Only `damaged` means that the tape is bad. */
export type VolumeState = 'whole' | 'gone' | 'cut' | 'damaged';

const sizeOf = ({ header, start, end }: VolumeLayout): number => header + end - start;

/** Returns the volumes that are whole at their catalog positions, in one round trip. The others are still unchecked. */
export async function wholeVolumesAmong<Sought extends SoughtVolume>(
  tape: MountedTape,
  all: Sought[],
): Promise<Sought[]> {
  const known = all.flatMap((sought) => {
    const { file, layout } = sought.volume;
    return layout
      ? [{ sought, layout, file, record: layout.record, records: Math.ceil(sizeOf(layout) / layout.record) }]
      : [];
  });
  const found = known.length > 0 ? await tape.readEnds(known) : [];
  const whole: Sought[] = [];
  for (const [index, { sought, layout }] of known.entries()) {
    const { first, last } = found[index] ?? {};
    if (!first || !last || crc32(last) !== layout.lastRecord) break;
    const header = await decodeVolumeHeader(async (size) => first.subarray(0, size)).catch(
      orUndefinedOn('ERR_DAMAGED'),
    );
    if (header?.label !== sought.label) break;
    whole.push(sought);
  }
  return whole;
}

async function stateOfEnd(tape: MountedTape, start: FileStart, layout: VolumeLayout): Promise<VolumeState> {
  const size = sizeOf(layout);
  const lastAt = size - layout.record;
  const stateBy = (last: Buffer): VolumeState => (crc32(last) === layout.lastRecord ? 'whole' : 'damaged');
  if (start.bytes.length >= size) return stateBy(start.bytes.subarray(lastAt, size));
  if (start.ended || start.record !== layout.record) return 'cut';
  const arrival = await tape.passRecords((lastAt - start.bytes.length) / layout.record);
  if (arrival !== 'there') return arrival === 'damage' ? 'damaged' : 'cut';
  const { record, fault } = await tape.readRecord();
  if (record.length === 0 && fault === undefined) tape.passedMarks(1);
  if (record.length === 0 && (fault === undefined || (await tape.isAtEnd()))) return 'cut';
  return stateBy(record.subarray(0, layout.record));
}

async function stateFrom(tape: MountedTape, start: FileStart, sought: SoughtVolume): Promise<VolumeState> {
  const { layout } = sought.volume;
  if (start.fault !== undefined) return 'damaged';
  if (layout) return stateOfEnd(tape, start, layout);
  return (await formatOf(sought.archive).isWholeWithoutLayout(tape, start, sought)) ? 'whole' : 'cut';
}

/** Looks for the volume as a restore will. `file` is where it was found, or else where it is noted. */
export async function stateOfVolume(
  tape: MountedTape,
  sought: SoughtVolume,
): Promise<{ state: VolumeState; file: number }> {
  const { file } = sought.volume;
  try {
    const start = (await lookAtNotedPlace(tape, sought)) ?? (await searchForLabel(tape, sought));
    if (start) return { state: await stateFrom(tape, start, sought), file: start.file };
    return { state: (await lookBehindDamagedLabel(tape, sought, true)) ? 'damaged' : 'gone', file };
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    return { state: 'damaged', file };
  }
}
