// Another host's mount points, by which a folder that has lost its file system is noticed. Only Linux lists them.
import { decodeName, isInside } from '../../shared/text/names.js';
import { unquotedName } from '../../shared/text/quoting.js';
import { MIB } from '../../shared/text/sizes.js';
import { HostCommand, quoted, type HostOptions } from './host-command.js';
import type { HostFolder } from './host-names.js';

export interface HostMounts {
  all: string[];
  /** The one that the folder lies in. */
  ofFolder: string;
}

const MAX_LIST_BYTES = 16 * MIB;
const END_OF_LIST = '\0\0';

/** They print the folder's real path behind a letter, and then each mount point, with a NUL behind each and one more. */
export function mountStatements(path: string): string[] {
  const printEach = `while read -r a b c d point rest; do printf '%s\\0' "$point"; done </proc/self/mountinfo`;
  return [
    `printf 'P%s\\0' "$(cd -P ${quoted(path)} 2>/dev/null && pwd -P)"`,
    `if [ -r /proc/self/mountinfo ]; then ${printEach}; fi`,
    `printf '\\0'`,
  ];
}

/** Gives what follows their output too. */
export function takeMounts(output: Buffer): { mounts: HostMounts; rest: Buffer } {
  const end = Math.max(0, output.indexOf(END_OF_LIST));
  const [first = '', ...points] = decodeName(output.subarray(0, end)).split('\0');
  const all = ['/', ...points.map(unquotedName)];
  const above = all.filter((point) => isInside(first.slice(1), point));
  const ofFolder = above.sort((a, b) => a.length - b.length).at(-1) ?? '/';
  return { mounts: { all, ofFolder }, rest: output.subarray(end + END_OF_LIST.length) };
}

export function mountsOn(folder: HostFolder, options: HostOptions): Promise<HostMounts> {
  return HostCommand.run(folder, { statements: mountStatements(folder.path) }, options, async (command) => {
    const output = await command.readAll(MAX_LIST_BYTES, 'the list of mounts');
    await command.ending();
    return takeMounts(output).mounts;
  });
}
