import { encodeName } from '../../shared/text/names.js';
import { NAME } from '../tar/block.js';
import type { OpenMember } from '../tar/reader.js';
import { volumeLabel, withoutVolumeNumber, type VolumeHeader } from '../tar/volume-header.js';

/** What is known about the volumes that have been read. */
export interface VolumeSequence {
  /** The number of the last. */
  volume: number | undefined;
  label: string | undefined;
  /** Known when Tapewire wrote them. */
  crc: number | undefined;
}

/** GNU's continuation header holds only the start of a long name, and may hold it as it was typed. */
function isSameName(continued: string, name: string): boolean {
  const [bytes, whole] = [encodeName(continued), encodeName(name)];
  const bare = (text: string): string => text.replace(/^(\.*\/)+/, '');
  if (bytes.length === NAME[1]) return whole.includes(encodeName(bare(continued)));
  return bare(continued) === bare(name);
}

/** Why a volume cannot be the next one, or undefined if it can. */
export function objectionTo(
  { label, stamp, continuation }: VolumeHeader,
  sequence: VolumeSequence,
  open: OpenMember | undefined,
): string | undefined {
  const wanted = sequence.volume === undefined ? undefined : sequence.volume + 1;
  if (sequence.label !== undefined) {
    const base = withoutVolumeNumber(sequence.label);
    const expected = wanted === undefined ? base : volumeLabel(base, wanted);
    if (label === undefined) return `it has no label, and "${expected}" was expected`;
    if ((wanted === undefined ? withoutVolumeNumber(label) : label) !== expected)
      return `its label is "${label}", not "${expected}"`;
  }
  if (stamp && wanted !== undefined && stamp.volume !== wanted) return `it is volume ${stamp.volume}`;
  if (open) {
    if (!continuation || !isSameName(continuation.name, open.name)) return `${open.name} is not continued on it`;
    const fits =
      continuation.left === open.left &&
      [open.size, open.left + open.done].includes(continuation.left + continuation.offset);
    if (!fits && !open.inMap) {
      return `it has the last ${continuation.left} bytes of ${open.name}, and the last ${open.left} are needed`;
    }
  } else if (continuation && continuation.offset > 0 && continuation.left > 0) {
    return `it starts in the middle of ${continuation.name}`;
  }
  if (sequence.crc !== undefined && stamp?.after !== sequence.crc)
    return 'it belongs to another archive, or an earlier volume is damaged';
  return undefined;
}
