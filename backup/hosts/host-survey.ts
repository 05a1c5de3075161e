// The first of two passes over another host's folder, which reads no file. GNU tar makes an incremental archive into
// /dev/null, and its snapshot then names all that exists. The archive itself would not do: it has its folders in front of
// all files.
import { randomBytes } from 'node:crypto';
import { ACCESS_ACL } from '../../archive/attributes/choice.js';
import { modeWithoutAcl } from '../../archive/attributes/narrowing.js';
import { decodeSnapshot, type Snapshot } from '../../archive/incremental/snapshot.js';
import { withoutTrailingSlashes } from '../../archive/patterns.js';
import type { Mount } from '../../archive/system/mount-points.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { entryName } from '../catalog/entries.js';
import { factsOf } from '../catalog/index-builder.js';
import type { Above } from '../catalog/run.js';
import type { Plan } from '../plan/plan.js';
import { HostCommand, hostFailure, quoted, type HostOptions } from './host-command.js';
import { findStatement, HostFiles } from './host-files.js';
import { nameOfFolder, type HostFolder } from './host-names.js';
import { checkStillMounted, MAX_MOUNT_LIST_BYTES, PRINT_MOUNTS, type HostWay } from './host-way.js';
import { lastWordsOf, parseTarMessages, type TarMessages } from './tar-messages.js';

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

const MAX_SNAPSHOT_BYTES = 256 * MIB;
const MAX_FIND_BYTES = 768 * MIB;
/** With this many, the names take about two gigabytes of memory. */
const MOST_NAMES = 3_000_000;

/** The others could match differently there, in the C locale. Those folders are walked, and left out here. */
function isPlainPattern(pattern: string): boolean {
  return /^[ -~]+$/.test(pattern) && !/[?[\\]|\/$/.test(pattern);
}

/**
 * They print find's records, an empty one, the mounts, and an archive of the snapshot and the folders above.
 * A file that is changed through a memory map after the sync gets a ctime later than the snapshot's time.
 */
function statementsFor(path: string, { way, exclude, unentered, mounts }: SurveyScope, scratchName: string): string[] {
  const plain = exclude.filter(isPlainPattern);
  const exclusions = [...plain, '--anchored', ...unentered.map(asPlainPattern)].map((word, at) =>
    at === plain.length ? word : quoted(`--exclude=${word}`),
  );
  const options = ['--totals', '--no-unquote', ...(mounts.length === 0 ? ['--one-file-system'] : []), ...exclusions];
  const above = [...way.ways].filter(([, leadsTo]) => leadsTo === undefined).map(([folder]) => quoted(folder));
  const describe = `--format=posix --xattrs --xattrs-include='*' --no-recursion --no-unquote`;
  return [
    'umask 077',
    'set -C',
    `file="\${TMPDIR:-/tmp}/${scratchName}"`,
    `trap 'tar -cPf /dev/null --remove-files "$file" 2>/dev/null' EXIT`,
    `trap 'exit 3' HUP INT TERM PIPE`,
    `printf '' >"$file" || exit 3`,
    `tar -cPf /dev/null -g "$file" ${[...options, quoted(path)].join(' ')}`,
    'status=$?',
    `sync -f ${[path, ...mounts.slice(1).map((mount) => mount.path)].map(quoted).join(' ')} 2>/dev/null`,
    findStatement(path, unentered, plain),
    `printf '\\0'`,
    PRINT_MOUNTS,
    `printf '\\0'`,
    `tar -cPf - ${describe} "$file" ${above.join(' ')} 2>/dev/null`,
    'exit $status',
  ];
}

function tooManyNames(): Error {
  return hostFailure(
    `it has over ${MOST_NAMES.toLocaleString('en')} names; name its folders one by one, or with a wildcard`,
  );
}

/** Each name ends in a NUL. A folder's own record has eight more, and takes about as much more memory. */
function checkNameCount(snapshot: Buffer): void {
  let count = 0;
  for (let at = snapshot.indexOf(0); at >= 0; at = snapshot.indexOf(0, at + 1)) {
    count++;
    if (count > MOST_NAMES) throw tooManyNames();
  }
}

async function readFiles(command: HostCommand): Promise<HostFiles> {
  const files = new HostFiles();
  let room = MAX_FIND_BYTES;
  for (;;) {
    const record = await command.readField(room, "the list of this folder's files");
    if (record.length === 0) return files;
    files.add(decodeName(record));
    room -= record.length;
    if (files.count > MOST_NAMES) throw tooManyNames();
  }
}

/** It has no snapshot if the bytes are no archive that starts with one. */
async function unpacked(archive: Buffer): Promise<{ snapshot?: Snapshot; folders: Map<string, Member> }> {
  const chunks = [archive];
  const input = new ByteInput({ read: async () => chunks.pop() ?? Buffer.alloc(0) });
  const reader = new TarReader(input, { onDamage: () => undefined });
  const folders = new Map<string, Member>();
  try {
    const content = (await reader.next()) && reader.data.takeBuffered();
    if (!content?.length) return { folders };
    checkNameCount(content);
    const snapshot = decodeSnapshot(content, 'the snapshot');
    for (let member = await reader.next(); member; member = await reader.next()) {
      if (member.type === 'directory') folders.set(withoutTrailingSlashes(member.name), member);
    }
    return snapshot.format === 2 ? { snapshot, folders } : { folders };
  } catch (error) {
    if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR', 'ERR_SNAPSHOT')) throw error;
    return { folders };
  }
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

function hasFinished({ byPath, others, totalBytes }: TarMessages, status: number): boolean {
  if (totalBytes === undefined || status > EXIT_FAILED) return false;
  return status < EXIT_FAILED || (byPath.size > 0 && !others.some((line) => line.startsWith('tar: ')));
}

export function surveyHost(folder: HostFolder, scope: SurveyScope, options: HostOptions): Promise<HostSurvey> {
  const scratchName = `tapewire-${randomBytes(12).toString('hex')}`;
  const request = { statements: statementsFor(folder.path, scope, scratchName) };
  return HostCommand.run(folder, request, options, async (command) => {
    const files = await readFiles(command);
    const mounts = decodeName(await command.readField(MAX_MOUNT_LIST_BYTES, 'the list of mounts'));
    const { snapshot, folders } = await unpacked(
      await command.readAll(MAX_SNAPSHOT_BYTES, "the list of this folder's names"),
    );
    const { status, said } = await command.ending();
    const messages = parseTarMessages(said, folder.path);
    if (snapshot && hasFinished(messages, status)) {
      checkStillMounted(scope.mounts, mounts);
      return { snapshot, files, above: aboveOf(folder, scope, folders), messages, scratchName };
    }
    const words = messages.byPath.get(folder.path) ?? lastWordsOf(messages, status);
    throw hostFailure(`tar could not list it (${words}); the host needs GNU tar 1.27 or later, and room in /tmp`);
  });
}
