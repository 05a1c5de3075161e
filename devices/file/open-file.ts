// Opens the descriptor of a plain file, with the lock and the watch that its use calls for.
import { constants, fstatSync, statfsSync, type Stats } from 'node:fs';
import type { OpenFlags } from '../../shared/device/device.js';
import { isImageName } from '../../shared/device/image-name.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { accessBits, checkWritable } from '../access-mode.js';
import { closeFile } from '../file-io.js';
import { ContentWatch } from './content-watch.js';
import { Draft } from './draft.js';
import { openByRoute, type FileRoute } from './file-route.js';
import { WatchedWriter } from './watched-writer.js';
import { becomeOnlyWriter } from './writer-lock.js';

export interface OpenFile {
  fd: number;
  stats: Stats;
  lockKey?: string | undefined;
  /** Set for a regular file that is only read. */
  content?: ContentWatch;
  /** Set for a regular file that may be written. */
  writer?: WatchedWriter;
  /** Set if the descriptor is that of a draft. */
  draft?: Draft;
}

const KERNEL_FILE_SYSTEMS = Object.values({
  proc: 0x9fa0,
  sysfs: 0x62656572,
  configfs: 0x62656570,
  debugfs: 0x64626720,
  tracefs: 0x74726163,
  securityfs: 0x73636673,
  cgroup: 0x27e0eb,
  cgroup2: 0x63677270,
});

/** Files under /proc and the like pass for regular ones, but their sizes and times say nothing of their content. */
function isKernelFile(path: string): boolean {
  return KERNEL_FILE_SYSTEMS.includes(attempt(() => statfsSync(fsPath(path)).type) ?? 0);
}

function bitsFor(flags: OpenFlags): number {
  const { O_CREAT, O_APPEND, O_EXCL } = constants;
  if (flags.access === 'read') return accessBits(flags);
  return (
    accessBits(flags) | (flags.create ? O_CREAT : 0) | (flags.append ? O_APPEND : 0) | (flags.exclusive ? O_EXCL : 0)
  );
}

async function openDraft(path: string, flags: OpenFlags, route: FileRoute, signal?: AbortSignal): Promise<OpenFile> {
  checkWritable(flags);
  const draft = await Draft.of(path, route, signal);
  let fd: number | undefined;
  try {
    fd = await draft.create(bitsFor(flags));
    const writer = await WatchedWriter.on(fd, draft.path, flags, { noFollow: true });
    return { fd, stats: fstatSync(fd), lockKey: draft.lockKey, writer, draft };
  } catch (error) {
    if (fd !== undefined) await closeFile(fd);
    await draft.release().catch(() => undefined);
    throw error;
  }
}

export async function openWatched(
  path: string,
  flags: OpenFlags,
  route: FileRoute,
  signal?: AbortSignal,
): Promise<OpenFile> {
  if (flags.replace) return openDraft(path, flags, route, signal);
  // A .tap file is a tape image to whoever opens it locally, and images are private.
  const fd = await openByRoute(path, route, bitsFor(flags), isImageName(path) ? 0o600 : 0o666);
  try {
    const stats = fstatSync(fd);
    if (stats.isDirectory()) throw new TapeError('EISDIR', 'it is a folder; name a file in it');
    if (!stats.isFile() || isKernelFile(route.via ?? path)) return { fd, stats };
    if (flags.access === 'read') return { fd, stats, content: new ContentWatch(fd) };
    const lockKey = flags.append ? undefined : await becomeOnlyWriter(fd, signal);
    return { fd, stats, lockKey, writer: await WatchedWriter.on(fd, path, flags, route) };
  } catch (error) {
    await closeFile(fd);
    throw error;
  }
}
