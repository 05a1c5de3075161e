// Has another host's GNU tar make a snapshot, which names each folder with its numbers and its content. An incremental
// archive into /dev/null reads no file.
import { randomBytes } from 'node:crypto';
import { decodeSnapshot, type Snapshot } from '../../archive/incremental/snapshot.js';
import { withoutTrailingSlashes } from '../../archive/patterns.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { MIB } from '../../shared/text/sizes.js';
import { hostFailure, quoted, type HostCommand } from './host-command.js';
import { lastErrorsOf, parseTarMessages, type TarMessages } from './tar-messages.js';

export interface HostSnapshot {
  snapshot: Snapshot;
  /** The headers of the folders that the request listed in `describe`. */
  described: Map<string, Member>;
  messages: TarMessages;
}

interface SnapshotRequest {
  /** The arguments for the tar that makes the snapshot. */
  words: string;
  /** Statements to run after that tar. Their output comes before the snapshot. */
  afterwards?: string[];
  describe?: string[];
}

const MAX_SNAPSHOT_BYTES = 256 * MIB;
/** With this many, the names take over a gigabyte of memory. */
const MAX_NAMES = 3_000_000;

export function newScratchName(): string {
  return `tapewire-${randomBytes(12).toString('hex')}`;
}

/** Returns statements that need nothing but sh and tar, which also sends the snapshot back and removes it. */
export function snapshotStatements(
  scratchName: string,
  { words, afterwards = [], describe = [] }: SnapshotRequest,
): string[] {
  const asTheyAre = `--format=posix --xattrs --xattrs-include='*' --no-recursion --no-unquote`;
  return [
    'umask 077',
    'set -C',
    `file="\${TMPDIR:-/tmp}/${scratchName}"`,
    `trap 'tar -cPf /dev/null --remove-files "$file" 2>/dev/null' EXIT`,
    `trap 'exit 3' HUP INT TERM PIPE`,
    `printf '' >"$file" || exit 3`,
    `tar -cPf /dev/null -g "$file" --totals --no-unquote ${words}`,
    'status=$?',
    ...afterwards,
    `tar -cPf - ${asTheyAre} "$file" ${describe.map(quoted).join(' ')} 2>/dev/null`,
    'exit $status',
  ];
}

export function checkNameCount(count: number): void {
  if (count <= MAX_NAMES) return;
  throw hostFailure(
    `it has over ${MAX_NAMES.toLocaleString('en')} names; name its folders one by one, or with a wildcard`,
  );
}

/** Each name ends in a NUL. A folder's own record has eight more, and takes about as much more memory. */
function decoded(snapshot: Buffer): Snapshot {
  let count = 0;
  for (let at = snapshot.indexOf(0); at >= 0; at = snapshot.indexOf(0, at + 1)) {
    count++;
    checkNameCount(count);
  }
  return decodeSnapshot(snapshot, 'the snapshot');
}

/** Returns undefined unless the bytes are an archive that starts with a snapshot. */
async function unpacked(archive: Buffer): Promise<Omit<HostSnapshot, 'messages'> | undefined> {
  const chunks = [archive];
  const input = new ByteInput({ read: async () => chunks.pop() ?? Buffer.alloc(0) });
  const reader = new TarReader(input, { onDamage: () => undefined });
  const described = new Map<string, Member>();
  try {
    const content = (await reader.next()) && reader.data.takeBuffered();
    const snapshot = content?.length ? decoded(content) : undefined;
    for (let member = await reader.next(); member; member = await reader.next()) {
      if (member.type === 'directory') described.set(withoutTrailingSlashes(member.name), member);
    }
    return snapshot?.format === 2 ? { snapshot, described } : undefined;
  } catch (error) {
    if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR', 'ERR_SNAPSHOT')) throw error;
    return undefined;
  }
}

function hasFinished({ byPath, others, totalBytes }: TarMessages, status: number): boolean {
  if (totalBytes === undefined || status > EXIT_FAILED) return false;
  return status < EXIT_FAILED || (byPath.size > 0 && !others.some((line) => line.startsWith('tar: ')));
}

/** Reads the rest of the command's output. */
export async function takeSnapshot(command: HostCommand, folder: string): Promise<HostSnapshot> {
  const content = await unpacked(await command.readAll(MAX_SNAPSHOT_BYTES, "the list of this folder's names"));
  const { status, stderr } = await command.ending();
  const messages = parseTarMessages(stderr, folder);
  if (content && hasFinished(messages, status)) return { ...content, messages };
  const message = messages.byPath.get(folder) ?? lastErrorsOf(messages, status);
  throw hostFailure(`tar could not list it (${message}); the host needs GNU tar 1.27 or later, and room in /tmp`);
}
