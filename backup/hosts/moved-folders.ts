// The host's tar goes by path. If a folder is swapped between the passes, it sends other files under the same names.
import { childOf } from '../../archive/system/folders.js';
import { KIB } from '../../shared/text/sizes.js';
import { HostCommand, quoted, type HostOptions } from './host-command.js';
import type { HostFolder } from './host-names.js';
import type { HostTree } from './host-tree.js';

/** Those of the paths that no longer lead to the folder that was surveyed. */
export function movedFolders(
  host: HostFolder,
  paths: string[],
  tree: HostTree,
  options: HostOptions,
): Promise<Set<string>> {
  const statements = [
    `for folder in ${paths.map((path) => quoted(childOf(path, '.'))).join(' ')}`,
    `do find "$folder" -maxdepth 0 -printf '%D %i' 2>/dev/null`,
    `printf '\\0'`,
    'done',
  ];
  return HostCommand.run(host, { statements }, options, async (command) => {
    const moved = new Set<string>();
    for (const path of paths) {
      const record = tree.recordOf(path);
      const identity = await command.readField(KIB, "a folder's number");
      if (identity.toString() !== `${record?.device} ${record?.inode}`) moved.add(path);
    }
    await command.readAll(KIB, "a folder's number");
    await command.ending();
    return moved;
  });
}
