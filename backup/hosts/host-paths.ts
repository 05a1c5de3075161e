// Finds the real path of another host's folder, the links above it, and the host's mounts. Only Linux lists the mounts.
import { posix } from 'node:path';
import { MountPoints, type Mount } from '../../archive/system/mount-points.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { pathsAbove, ancestorsOf } from '../tree/ancestors.js';
import { HostCommand, hostFailure, quoted, type HostOptions } from './host-command.js';
import type { HostFolder } from '../names/host-names.js';

export interface HostPaths {
  mounts: MountPoints;
  /** The folder's real path, or its path in the plan if the host could not resolve that. */
  realPath: string;
  /** The folders and links above the folder, as `ancestorsOf` returns them. */
  ancestors: Map<string, string | undefined>;
}

export const MAX_MOUNT_LIST_BYTES = 16 * MIB;
export const PRINT_MOUNTS = `if [ -r /proc/self/mountinfo ]; then while IFS= read -r mount; do printf '%s\\n' "$mount"; done </proc/self/mountinfo; fi`;

/** Each login may have a list of its own, with other numbers, so a mount is known by its path and its device. */
export function checkStillMounted(before: Mount[], list: string): void {
  const now = new MountPoints(list);
  const lost = before.find(({ path, device }) => now.at(path)?.device !== device);
  if (lost) throw hostFailure(`${lost.path} was unmounted, or mounted anew, while the host was read`);
}

export function resolveOnHost(folder: HostFolder, options: HostOptions): Promise<HostPaths> {
  const paths = [...pathsAbove(folder.path), folder.path];
  const printReal = paths.map((path) => `printf '%s\\0' "$(cd -P ${quoted(path)} 2>/dev/null && pwd -P)"`);
  return HostCommand.run(folder, { statements: [...printReal, PRINT_MOUNTS] }, options, async (command) => {
    const fields = decodeName(await command.readAll(MAX_MOUNT_LIST_BYTES, 'the list of mounts')).split('\0');
    await command.ending();
    const realPathOf = (path: string): string | undefined => {
      const real = fields[paths.indexOf(path)];
      return real?.startsWith('/') ? posix.resolve(real) : undefined;
    };
    const mounts = new MountPoints(fields[paths.length] ?? '');
    return {
      mounts,
      realPath: realPathOf(folder.path) ?? folder.path,
      ancestors: ancestorsOf([folder.path], realPathOf),
    };
  });
}
