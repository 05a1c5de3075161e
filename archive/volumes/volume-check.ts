import { refusal, type Refusal } from '../../shared/system/result.js';
import { counted } from '../../shared/text/counted.js';
import { encodeName } from '../../shared/text/names.js';
import { NAME } from '../tar/block.js';
import type { OpenMember } from '../tar/member-data.js';
import { volumeLabel, withoutVolumeNumber, type Continuation, type VolumeHeader } from '../tar/volume-header.js';

/** What is known about the volumes that have been read. */
export interface VolumeSequence {
  /** The number of the last volume. */
  volume: number | undefined;
  label: string | undefined;
  /** CRC-32 of the archive so far. Known only if Tapewire wrote the volumes. */
  crc: number | undefined;
}

/** GNU's continuation header contains only the start of a long name, possibly as it was typed. */
function isSameName(continued: string, name: string): boolean {
  const bare = (text: string): string => text.replace(/^(\.*\/)+/, '');
  const mayBeCut = encodeName(continued).length === NAME[1];
  if (mayBeCut) return encodeName(name).includes(encodeName(bare(continued)));
  return bare(continued) === bare(name);
}

function refusalByLabel(label: string | undefined, last: string, wanted: number | undefined): Refusal | undefined {
  const base = withoutVolumeNumber(last);
  const expected = wanted === undefined ? base : volumeLabel(base, wanted);
  if (label === undefined) return refusal(`it has no label, and "${expected}" was expected`);
  const found = wanted === undefined ? withoutVolumeNumber(label) : label;
  return found === expected ? undefined : refusal(`its label is "${label}", not "${expected}"`);
}

function refusalByContinuation(
  continuation: Continuation | undefined,
  open: OpenMember | undefined,
): Refusal | undefined {
  if (!open) {
    const startsInside = continuation && continuation.offset > 0 && continuation.left > 0;
    return startsInside ? refusal(`it starts in the middle of ${continuation.name}`) : undefined;
  }
  if (!continuation || !isSameName(continuation.name, open.name)) return refusal(`${open.name} is not continued on it`);
  const size = continuation.left + continuation.offset;
  const fits = continuation.left === open.left && (size === open.size || size === open.left + open.done);
  if (fits || open.inMap) return undefined;
  return refusal(
    `it has the last ${counted(continuation.left, 'byte')} of ${open.name}, and the last ${counted(open.left, 'is', 'are')} needed`,
  );
}

function refusalByStamp({ stamp, isOurs }: VolumeHeader, crc: number | undefined): Refusal | undefined {
  if (crc === undefined || stamp?.after === crc) return undefined;
  if (stamp) return refusal('it belongs to another archive, or an earlier volume is damaged');
  return isOurs
    ? undefined
    : refusal('it belongs to another archive, unless another tar has appended it, which can then read the set');
}

/** Returns why a volume cannot be the next one, or undefined if it can. */
export function refusalOfVolume(
  header: VolumeHeader,
  sequence: VolumeSequence,
  open: OpenMember | undefined,
): Refusal | undefined {
  const { label, stamp, continuation } = header;
  const wanted = sequence.volume === undefined ? undefined : sequence.volume + 1;
  const byLabel = sequence.label === undefined ? undefined : refusalByLabel(label, sequence.label, wanted);
  if (byLabel) return byLabel;
  if (stamp && wanted !== undefined && stamp.volume !== wanted) return refusal(`it is volume ${stamp.volume}`);
  return refusalByContinuation(continuation, open) ?? refusalByStamp(header, sequence.crc);
}
