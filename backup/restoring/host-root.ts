import { crc32 } from '../../shared/system/crc32.js';
import type { DestinationOptions } from '../../archive/restoring/destination.js';
import { childOf } from '../../archive/system/paths.js';
import { decodeName, encodeName } from '../../shared/text/names.js';
import { ROOT } from '../records/entries.js';
import { nameOfFolder, pathOnHost } from '../names/host-names.js';

/** The folder that stands for one host's root. None of that host's links can lead a file out of it. */
export interface HostRoot {
  to: string;
  /** The host's name, or undefined for the machine that made the backup. */
  host: string | undefined;
  /** Whether the restore made the folder for this host. It then stays private, whatever the mode of the host's root. */
  isHostFolder: boolean;
}

export function destinationOf({ to, host }: HostRoot): DestinationOptions {
  return { cwd: to, stripComponents: host === undefined ? 0 : 1 };
}

/** Returns the path to which a stored name is restored. `root` is the real path of the host's root. */
export function pathIn(root: string, name: string, { host }: HostRoot): string {
  const relative = pathOnHost(name, host).slice(1);
  return relative === '' || name === ROOT ? root : childOf(root, relative);
}

/** Converts a path that is relative to the host's root to a stored name. */
export function storedName(relative: string, { host }: HostRoot): string {
  return host === undefined ? relative : nameOfFolder({ host, path: `/${relative}` });
}

const LONGEST_NAME_BYTES = 255;

/** Shortens the last part of the name, if the suffix would not fit after it. */
export function withSuffix(name: string, suffix: string): string {
  if (suffix === '') return name;
  const start = name.lastIndexOf('/') + 1;
  const last = encodeName(name.slice(start));
  const room = LONGEST_NAME_BYTES - suffix.length;
  if (last.length <= room) return name + suffix;
  // Names that differ only at their ends must stay apart.
  const mark = `~${crc32(last).toString(16)}`;
  return name.slice(0, start) + decodeName(last.subarray(0, room - mark.length)) + mark + suffix;
}
