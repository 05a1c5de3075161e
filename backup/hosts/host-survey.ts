// The first of two passes over another host's folder. GNU tar makes an incremental archive into /dev/null, which reads
// no file, and its new snapshot then names all that exists and all that has changed. The archive itself would not do:
// it has its folders in front of all files, and it stores a renamed folder as a mere note.
import { randomBytes } from 'node:crypto';
import { dirname } from 'node:path';
import {
  decodeSnapshot,
  encodeSnapshot,
  type Snapshot,
  type SnapshotFolder,
} from '../../archive/incremental/snapshot.js';
import { BLOCK, padded } from '../../archive/tar/block.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { encodeHeader } from '../../archive/tar/encode-header.js';
import { bareMember } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { MIB } from '../../shared/text/sizes.js';
import { HostCommand, hostFailure, quoted, type HostOptions } from './host-command.js';
import { mountStatements, takeMounts, type HostMounts } from './host-mounts.js';
import { nameOfFolder, type HostFolder } from './host-names.js';
import { lastWordsOf, parseTarMessages, type TarMessages } from './tar-messages.js';

export interface HostSurvey {
  /** What it was compared with. */
  earlier: Snapshot | undefined;
  now: Snapshot;
  messages: TarMessages;
  mounts: HostMounts;
  /** The name of tar's own snapshot file, which is gone by now. */
  scratchName: string;
}

const MAX_SNAPSHOT_BYTES = 256 * MIB;
/** With this many, the names take about a gigabyte of memory. */
const MOST_NAMES = 3_000_000;
const MOST_RETRIES = 3;

/** The others could match differently there, in the C locale. Those folders are walked, and left out here. */
function isPlainPattern(pattern: string): boolean {
  return /^[ -~]+$/.test(pattern) && !/[?[\\]|\/$/.test(pattern);
}

/** They need nothing but sh and tar, which also brings the snapshot there, sends it back and removes it. */
function statementsFor(path: string, exclude: string[], scratchName: string): string[] {
  const exclusions = exclude.filter(isPlainPattern).map((pattern) => quoted(`--exclude=${pattern}`));
  const options = ['--one-file-system', '--totals', '--sparse', '--warning=rename-directory', '--no-unquote'];
  return [
    ...mountStatements(path),
    'umask 077',
    'set -C',
    `file="\${TMPDIR:-/tmp}/${scratchName}"`,
    `trap 'tar -cPf /dev/null --remove-files "$file" 2>/dev/null' EXIT`,
    `trap 'exit 3' HUP INT TERM PIPE`,
    'tar -xOf - >"$file" || exit 3',
    `tar -cPf /dev/null -g "$file" ${[...options, ...exclusions, quoted(path)].join(' ')}`,
    'status=$?',
    'tar -cPf - "$file" || exit 3',
    'exit $status',
  ];
}

function packed(snapshot: Snapshot | undefined): Buffer[] {
  const content = Buffer.concat(snapshot ? [...encodeSnapshot(snapshot)] : []);
  const header = encodeHeader(bareMember('snapshot', 'file', content.length), 'gnu');
  return [...header, content, Buffer.alloc(padded(content.length) - content.length + 2 * BLOCK)];
}

/** Each name ends in a NUL. A folder's own record has eight more, and takes about as much more memory. */
function checkNameCount(snapshot: Buffer): void {
  let count = 0;
  for (let at = snapshot.indexOf(0); at >= 0; at = snapshot.indexOf(0, at + 1)) {
    count++;
    if (count <= MOST_NAMES) continue;
    throw hostFailure(
      `it has over ${MOST_NAMES.toLocaleString('en')} names; name its folders one by one, or with a wildcard`,
    );
  }
}

/** Undefined if the bytes are no archive of a snapshot. */
async function unpacked(archive: Buffer): Promise<Snapshot | undefined> {
  const chunks = [archive];
  const input = new ByteInput({ read: async () => chunks.pop() ?? Buffer.alloc(0) });
  const reader = new TarReader(input, { onDamage: () => undefined });
  try {
    const content = (await reader.next()) && reader.data.takeBuffered();
    if (content) checkNameCount(content);
    const snapshot = content && decodeSnapshot(content, 'the snapshot');
    return snapshot?.format === 2 ? snapshot : undefined;
  } catch (error) {
    if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR', 'ERR_SNAPSHOT')) throw error;
    return undefined;
  }
}

/** A tar that has stopped early leaves the old snapshot in its file, and that would pass for "nothing has changed". */
function hasFinished({ byPath, others, totalBytes }: TarMessages, status: number): boolean {
  if (totalBytes === undefined || status > EXIT_FAILED) return false;
  return status < EXIT_FAILED || (byPath.size > 0 && !others.some((line) => line.startsWith('tar: ')));
}

function surveyOnce(
  folder: HostFolder,
  earlier: Snapshot | undefined,
  exclude: string[],
  options: HostOptions,
): Promise<HostSurvey> {
  const scratchName = `tapewire-${randomBytes(12).toString('hex')}`;
  const request = { statements: statementsFor(folder.path, exclude, scratchName), data: packed(earlier) };
  return HostCommand.run(folder, request, options, async (command) => {
    const { mounts, rest } = takeMounts(await command.readAll(MAX_SNAPSHOT_BYTES, "the list of this folder's names"));
    const now = await unpacked(rest);
    const { status, said } = await command.ending();
    const messages = parseTarMessages(said, folder.path);
    if (now && now.time !== earlier?.time && hasFinished(messages, status)) {
      return { earlier, now, messages, mounts, scratchName };
    }
    const words = messages.byPath.get(folder.path) ?? lastWordsOf(messages, status);
    throw hostFailure(`tar could not list it (${words}); the host needs GNU tar 1.27 or later, and room in /tmp`);
  });
}

export function identityOfFolder({ device, inode }: SnapshotFolder): string {
  return `${device} ${inode}`;
}

/** The old and new names of the folders that have moved. After a swap, only tar's messages tell. */
function movedFolders({ earlier, now, messages }: HostSurvey): Set<string> {
  const moved = new Set(messages.renamed);
  const oldNames = new Map(earlier?.folders.map((folder) => [identityOfFolder(folder), folder.name]));
  for (const folder of now.folders) {
    const oldName = oldNames.get(identityOfFolder(folder)) ?? folder.name;
    if (oldName !== folder.name) moved.add(oldName).add(folder.name);
  }
  return moved;
}

function liesInAny(path: string, folders: Set<string>): boolean {
  const parent = dirname(path);
  return folders.has(path) || (parent !== path && liesInAny(parent, folders));
}

/** Tar is asked again until it sees no renamed folder, so that it takes such a one for new, with all that is in it. */
export async function surveyHost(
  folder: HostFolder,
  earlier: Snapshot | undefined,
  exclude: string[],
  options: HostOptions,
): Promise<HostSurvey> {
  let known = earlier;
  for (let retries = 0; ; retries++) {
    const survey = await surveyOnce(folder, known, exclude, options);
    if (!known) return survey;
    const moved = movedFolders(survey);
    const isClockBehind = survey.now.time < known.time;
    if (moved.size === 0 && !isClockBehind) return survey;
    if (isClockBehind) options.onNotice?.(`all of ${nameOfFolder(folder)} is stored, because its clock has gone back`);
    const unmoved = known.folders.filter(({ name }) => !liesInAny(name, moved));
    known = isClockBehind || retries === MOST_RETRIES ? undefined : { ...known, folders: unmoved };
  }
}
