// Checks whether a volume is still on the tape in the drive, from its label to its last record, without reading it all.
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { decodeVolumeHeader, fullLabelOf } from '../../archive/tar/volume-header.js';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { crc32 } from '../../shared/system/crc32.js';
import { hasCode, orUndefinedOn } from '../../shared/system/errors.js';
import { formatOf } from '../formats/format.js';
import type { VolumeRef } from '../records/run.js';
import { findAtCatalogPosition, findWithDamagedLabel, searchForLabel } from './label-search.js';

/** A volume that is `cut` has lost its end to an erase or a write. Only `damaged` means that the tape is bad. */
export type VolumeState = 'whole' | 'gone' | 'cut' | 'damaged';

const sizeOf = ({ header, start, end }: VolumeLayout): number => header + end - start;

/** Returns the volumes that are whole at their catalog positions, in one round trip. The others are still unchecked. */
export async function wholeVolumesAmong<Ref extends VolumeRef>(tape: MountedTape, all: Ref[]): Promise<Ref[]> {
  const known = all.flatMap((ref) => {
    const { file, layout } = ref.volume;
    return layout
      ? [{ ref, layout, file, record: layout.record, records: Math.ceil(sizeOf(layout) / layout.record) }]
      : [];
  });
  const found = known.length > 0 ? await tape.readEnds(known) : [];
  const whole: Ref[] = [];
  for (const [index, { ref, layout }] of known.entries()) {
    const { first, last } = found[index] ?? {};
    if (!first || !last || crc32(last) !== layout.lastRecord) break;
    const header = await decodeVolumeHeader(async (size) => first.subarray(0, size)).catch(
      orUndefinedOn('ERR_DAMAGED'),
    );
    if (fullLabelOf(header, first) !== ref.label) break;
    whole.push(ref);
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
  const { record, readError } = await tape.readRecord();
  if (record.length === 0 && readError === undefined) tape.passedMarks(1);
  if (record.length === 0 && (readError === undefined || (await tape.isAtEnd()))) return 'cut';
  return stateBy(record.subarray(0, layout.record));
}

async function stateFrom(tape: MountedTape, start: FileStart, ref: VolumeRef): Promise<VolumeState> {
  const { layout } = ref.volume;
  if (start.readError !== undefined) return 'damaged';
  if (layout) return stateOfEnd(tape, start, layout);
  return (await formatOf(ref.archive).isWholeWithoutLayout(tape, start, ref)) ? 'whole' : 'cut';
}

/** Looks for the volume as a restore will. `file` is where it was found, or else where the catalog has it. */
export async function stateOfVolume(tape: MountedTape, ref: VolumeRef): Promise<{ state: VolumeState; file: number }> {
  const { file } = ref.volume;
  try {
    const start = (await findAtCatalogPosition(tape, ref)) ?? (await searchForLabel(tape, ref));
    if (start) return { state: await stateFrom(tape, start, ref), file: start.file };
    return { state: (await findWithDamagedLabel(tape, ref, true)) ? 'damaged' : 'gone', file };
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    return { state: 'damaged', file };
  }
}
