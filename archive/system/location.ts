// A name relative to an open folder. It leads to the same place whatever happens to the folders above, and works
// however long the whole path is.
import { existsSync } from 'node:fs';
import { fsPath } from '../../shared/text/names.js';
import { AT_FDCWD } from './file-calls.js';

export interface Location {
  /** The folder's descriptor. */
  folder: number;
  name: string;
  /** The whole path. */
  path: string;
}

export const DESCRIPTORS = '/proc/self/fd';
let showsDescriptors: boolean | undefined;

export function byPath(path: string): Location {
  return { folder: AT_FDCWD, name: path, path };
}

/** Returns a path for the calls that take no descriptor. Without /proc, that is the whole path. */
export function shortPath({ folder, name, path }: Location): string {
  showsDescriptors ??= existsSync(DESCRIPTORS);
  return folder === AT_FDCWD || !showsDescriptors ? path : `${DESCRIPTORS}/${folder}/${name}`;
}

export function nodePath(location: Location): string | Buffer {
  return fsPath(shortPath(location));
}
