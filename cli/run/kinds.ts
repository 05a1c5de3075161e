// The stock programs that `run` knows, by their names.
import { basename } from 'node:path';

export type Kind = 'tar' | 'cpio' | 'mt' | 'dump' | 'restore';

export const KINDS: ReadonlyMap<string, Kind> = new Map<string, Kind>([
  ['tar', 'tar'],
  ['gtar', 'tar'],
  ['gnutar', 'tar'],
  ['cpio', 'cpio'],
  ['gcpio', 'cpio'],
  ['mt', 'mt'],
  ['mt-gnu', 'mt'],
  ['dump', 'dump'],
  ['rdump', 'dump'],
  ['restore', 'restore'],
  ['rrestore', 'restore'],
]);

export function kindOf(program: string): Kind | undefined {
  return KINDS.get(basename(program));
}
