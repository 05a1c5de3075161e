import type { DestinationOptions } from '../../archive/restoring/destination.js';
import { childOf } from '../../archive/system/folders.js';
import { ROOT } from '../catalog/entries.js';
import { nameOfFolder, pathOnHost } from '../hosts/host-names.js';

/** The folder that stands for one host's root. No link of that host's can lead a file out of it. */
export interface Place {
  to: string;
  /** Undefined for the machine that has made the backup. */
  host: string | undefined;
  /** Whether we have made the folder for that host. It then stays ours alone, whatever the mode of the host's root. */
  isEnclosure: boolean;
}

export function destinationOf({ to, host }: Place): DestinationOptions {
  return { cwd: to, stripComponents: host === undefined ? 0 : 1 };
}

/** Where a stored name goes. `root` is the real path of the place. */
export function pathIn(root: string, name: string, { host }: Place): string {
  const relative = pathOnHost(name, host).slice(1);
  return relative === '' || name === ROOT ? root : childOf(root, relative);
}

/** The stored name of a path that is counted from the place. */
export function storedName(relative: string, { host }: Place): string {
  return host === undefined ? relative : nameOfFolder({ host, path: `/${relative}` });
}
