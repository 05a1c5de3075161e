// The host's tar goes by path. If a folder is swapped between the passes, it sends other files under the same names.
import { encodeName } from '../../shared/text/names.js';
import { HostCommand, type HostOptions } from './host-command.js';
import type { HostFolder } from '../names/host-names.js';
import { newScratchName, snapshotStatements, takeSnapshot } from './host-snapshot.js';
import type { HostTree } from './host-tree.js';

/** Those of the paths that no longer lead to the folder that was surveyed. */
export async function movedFolders(
  host: HostFolder,
  paths: string[],
  tree: HostTree,
  options: HostOptions,
): Promise<Set<string>> {
  const request = {
    statements: snapshotStatements(newScratchName(), { words: '--no-recursion --null -T -' }),
    data: paths.map((path) => encodeName(`${path}\0`)),
  };
  const { snapshot } = await HostCommand.run(host, request, options, (command) => takeSnapshot(command, host.path));
  const now = new Map(snapshot.folders.map((record) => [record.name, record]));
  const hasMoved = (path: string): boolean => {
    const before = tree.recordOf(path);
    const after = now.get(path);
    return before !== undefined && (before.inode !== after?.inode || before.device !== after.device);
  };
  return new Set(paths.filter(hasMoved));
}
