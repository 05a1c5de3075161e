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
import { factsOf } from '../catalog/index-builder.js';
import type { Above } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { HostCommand, quoted, type HostOptions } from './host-command.js';
import { findStatement, HostFiles } from './host-files.js';
import { nameOfFolder, type HostFolder } from '../names/host-names.js';
import { checkNameCount, newScratchName, snapshotStatements, takeSnapshot } from './host-snapshot.js';
import { checkStillMounted, MAX_MOUNT_LIST_BYTES, PRINT_MOUNTS, type HostWay } from './host-way.js';
import type { TarMessages } from './tar-messages.js';

export interface SurveyScope {
  way: HostWay;
  exclude: string[];
  /** The folders that are stored without what is in them. */
  unentered: string[];
  /** The mounts that are read. Empty if the host lists none. */
  mounts: Mount[];
  format: Plan['format'];
}

export interface HostSurvey {
  snapshot: Snapshot;
  files: HostFiles;
  above: Above[];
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
function statementsFor(path: string, { way, exclude, unentered, mounts }: SurveyScope, scratchName: string): string[] {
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
  const describe = [...way.ways].filter(([, leadsTo]) => leadsTo === undefined).map(([folder]) => folder);
  return snapshotStatements(scratchName, { words: words.join(' '), afterwards, describe });
}

async function readFiles(command: HostCommand): Promise<HostFiles> {
  const files = new HostFiles();
  for await (const piece of command.readUpTo('\0\0', MAX_FIND_BYTES, "the list of this folder's files")) {
    for (const record of decodeName(piece).split('\0')) files.add(record);
    checkNameCount(files.count);
  }
  return files;
}

async function readMounts(command: HostCommand): Promise<string> {
  const pieces: Buffer[] = [];
  for await (const piece of command.readUpTo('\0', MAX_MOUNT_LIST_BYTES, 'the list of mounts')) pieces.push(piece);
  return decodeName(Buffer.concat(pieces));
}

function aboveOf({ host }: HostFolder, { way, format }: SurveyScope, folders: Map<string, Member>): Above[] {
  const storedName = (path: string): string => entryName(nameOfFolder({ host, path }));
  return [...way.ways].map(([path, leadsTo]) => {
    if (leadsTo !== undefined) return { name: storedName(path), leadsTo: storedName(leadsTo) };
    const member = folders.get(path);
    const acl = format === 'pax' ? undefined : member?.xattrs?.get(ACCESS_ACL);
    if (member && acl) member.mode = modeWithoutAcl(member, acl);
    return { name: storedName(path), facts: member && factsOf(member, format) };
  });
}

export function surveyHost(folder: HostFolder, scope: SurveyScope, options: HostOptions): Promise<HostSurvey> {
  const scratchName = newScratchName();
  const request = { statements: statementsFor(folder.path, scope, scratchName) };
  return HostCommand.run(folder, request, options, async (command) => {
    const files = await readFiles(command);
    const mounts = await readMounts(command);
    const { snapshot, described, messages } = await takeSnapshot(command, folder.path);
    checkStillMounted(scope.mounts, mounts);
    return { snapshot, files, above: aboveOf(folder, scope, described), messages, scratchName };
  });
}
