// The first pass over another host's folder, which reads no file. Tar's snapshot names all that exists, and find says
// what state each file is in.
import { ACCESS_ACL } from '../../archive/attributes/choice.js';
import { modeWithoutAcl } from '../../archive/attributes/narrowing.js';
import type { Snapshot } from '../../archive/incremental/snapshot.js';
import type { Mount } from '../../archive/system/mount-points.js';
import type { Member } from '../../archive/tar/member.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { entryName } from '../records/entries.js';
import { folderMetadataOf } from '../catalog/index-builder.js';
import type { Ancestor } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { HostCommand, quoted, type HostOptions } from './host-command.js';
import { findStatement, HostFiles } from './host-files.js';
import { nameOfFolder, type HostFolder } from '../names/host-names.js';
import { checkNameCount, newScratchName, snapshotStatements, takeSnapshot } from './host-snapshot.js';
import { checkStillMounted, MAX_MOUNT_LIST_BYTES, PRINT_MOUNTS, type HostPaths } from './host-paths.js';
import type { TarMessages } from './tar-messages.js';

export interface ScanScope {
  paths: HostPaths;
  exclude: string[];
  /** The folders that are stored without what is in them. */
  unentered: string[];
  /** The mounts that are read. Empty if the host lists none. */
  mounts: Mount[];
  format: Plan['format'];
}

export interface HostScan {
  snapshot: Snapshot;
  files: HostFiles;
  above: Ancestor[];
  messages: TarMessages;
  /** The name of tar's own snapshot file, which is gone by now. */
  scratchName: string;
}

const MAX_FIND_BYTES = 768 * MIB;

/** Whether the host can apply the pattern. Others could match differently in its C locale, so they are applied here. */
function isPlainPattern(pattern: string): boolean {
  return /^[ -~]+$/.test(pattern) && !/[?[\\]|\/$/.test(pattern);
}

/**
 * Returns statements that print find's records, two NULs, the mounts, and an archive of the snapshot and the ancestors.
 * A file that is changed through a memory map after the sync gets a ctime later than the snapshot's time.
 */
function statementsFor(path: string, { paths, exclude, unentered, mounts }: ScanScope, scratchName: string): string[] {
  const plain = exclude.filter(isPlainPattern);
  const excluding = (pattern: string): string => quoted(`--exclude=${pattern}`);
  const words = [
    ...(mounts.length === 0 ? ['--one-file-system'] : []),
    ...plain.map(excluding),
    '--anchored',
    ...unentered.map(asPlainPattern).map(excluding),
    quoted(path),
  ];
  const afterwards = [
    `sync -f ${[path, ...mounts.slice(1).map((mount) => mount.path)].map(quoted).join(' ')} 2>/dev/null`,
    findStatement(path, unentered, plain),
    `printf 'end\\0\\0'`,
    PRINT_MOUNTS,
    `printf '\\0'`,
  ];
  const describe = [...paths.ancestors].filter(([, leadsTo]) => leadsTo === undefined).map(([folder]) => folder);
  return snapshotStatements(scratchName, { words: words.join(' '), afterwards, describe });
}

async function readFiles(command: HostCommand): Promise<HostFiles> {
  const files = new HostFiles();
  for await (const chunk of command.readUpTo('\0\0', MAX_FIND_BYTES, "the list of this folder's files")) {
    for (const record of decodeName(chunk).split('\0')) files.add(record);
    checkNameCount(files.count);
  }
  return files;
}

async function readMounts(command: HostCommand): Promise<string> {
  const chunks: Buffer[] = [];
  for await (const chunk of command.readUpTo('\0', MAX_MOUNT_LIST_BYTES, 'the list of mounts')) chunks.push(chunk);
  return decodeName(Buffer.concat(chunks));
}

function describeAncestors(
  { host }: HostFolder,
  { paths, format }: ScanScope,
  folders: Map<string, Member>,
): Ancestor[] {
  const storedName = (path: string): string => entryName(nameOfFolder({ host, path }));
  return [...paths.ancestors].map(([path, leadsTo]) => {
    if (leadsTo !== undefined) return { name: storedName(path), leadsTo: storedName(leadsTo) };
    const member = folders.get(path);
    const acl = format === 'pax' ? undefined : member?.xattrs?.get(ACCESS_ACL);
    if (member && acl) member.mode = modeWithoutAcl(member, acl);
    return { name: storedName(path), facts: member && folderMetadataOf(member, format) };
  });
}

export function scanHost(folder: HostFolder, scope: ScanScope, options: HostOptions): Promise<HostScan> {
  const scratchName = newScratchName();
  const request = { statements: statementsFor(folder.path, scope, scratchName) };
  return HostCommand.run(folder, request, options, async (command) => {
    const files = await readFiles(command);
    const mounts = await readMounts(command);
    const { snapshot, described, messages } = await takeSnapshot(command, folder.path);
    checkStillMounted(scope.mounts, mounts);
    return { snapshot, files, above: describeAncestors(folder, scope, described), messages, scratchName };
  });
}
