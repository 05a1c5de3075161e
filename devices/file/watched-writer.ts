// A write at an offset would fill up with zeros what another program has just cut off, and the size would look right.
// So the file grows only through a descriptor that appends. A cut then leaves a wrong size for good.
import { constants, fstatSync, ftruncateSync, writeSync } from 'node:fs';
import type { OpenFlags } from '../../shared/device/device.js';
import { afterBytes, firstBytes, totalBytes } from '../../shared/system/buffers.js';
import { attempt, hasCode } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { closeFile, POOLED_MS, SLOW_MS, truncateFile, writeAt } from '../file-io.js';
import { FileWatch } from '../file-watch.js';
import { openByRoute, type FileRoute } from './file-route.js';

type Written = Awaited<ReturnType<typeof writeAt>>;

/** On NFS each check sends what is cached, and waits for it. */
const CHECK_EVERY_MS = 1000;

/** Returns undefined if the file cannot be opened twice, as when the umask has made it read-only. */
async function openAppender(path: string, route: FileRoute, fd: number): Promise<number | undefined> {
  const { O_WRONLY, O_APPEND, O_NONBLOCK } = constants;
  const appender = await openByRoute(path, route, O_WRONLY | O_APPEND | O_NONBLOCK).catch(() => undefined);
  if (appender === undefined) return undefined;
  const [first, second] = [fd, appender].map((each) => identityOf(fstatSync(each, { bigint: true })));
  if (first === second) return appender;
  await closeFile(appender);
  return undefined;
}

/** Writes a regular file, and knows the size that it must have. Its calls throw once another program has interfered. */
export class WatchedWriter {
  private readonly watch: FileWatch;
  private size: number;
  private checkedAt = 0;
  private pooledUntil = 0;
  private appender: number | undefined;

  private constructor(
    path: string,
    private readonly fd: number,
    private readonly flags: OpenFlags,
  ) {
    this.watch = new FileWatch(path, fd);
    this.size = fstatSync(fd).size;
  }

  static async on(fd: number, path: string, flags: OpenFlags, route: FileRoute): Promise<WatchedWriter> {
    const writer = new WatchedWriter(path, fd, flags);
    // The writer whom we waited for may have put another file in its place.
    writer.check();
    if (flags.truncate && writer.size > 0) await writer.cut(0);
    if (!flags.append) writer.appender = await openAppender(path, route, fd);
    return writer;
  }

  check(): void {
    this.watch.check(this.size, { mayGrow: this.flags.append });
    this.checkedAt = performance.now();
  }

  /** In append mode, `position` is the size that the file has now. */
  async write(parts: Uint8Array[], position: number): Promise<Written> {
    const { append, awaitsClose } = this.flags;
    if (append) this.size = Math.max(this.size, position);
    const outcome = await (append || position === this.size ? this.extend(parts) : this.writeWithin(parts, position));
    // For a client that never hears of its close, any write may be the last.
    if (!awaitsClose || performance.now() - this.checkedAt > CHECK_EVERY_MS) this.check();
    return outcome;
  }

  /** Appends a record synchronously. Returns false with nothing of it written; `write` then finds out why. */
  extendAtOnce(record: Uint8Array, position: number): boolean {
    const { appender } = this;
    const start = performance.now();
    if (appender === undefined || position !== this.size || start < this.pooledUntil) return false;
    const written = attempt(() => writeSync(appender, record, 0, record.length, position)) ?? 0;
    this.size += written;
    this.check();
    if (this.checkedAt - start > SLOW_MS) this.pooledUntil = this.checkedAt + POOLED_MS;
    if (written === record.length) return true;
    ftruncateSync(this.fd, position);
    this.size = position;
    return false;
  }

  async cut(size: number): Promise<void> {
    await truncateFile(this.fd, size);
    this.size = size;
  }

  /** Closes the appending descriptor. The main one stays open. */
  async close(): Promise<void> {
    const { appender } = this;
    this.appender = undefined;
    if (appender !== undefined) await closeFile(appender);
  }

  private async extend(parts: Uint8Array[]): Promise<Written> {
    const { appender } = this;
    if (appender === undefined && !this.flags.append) this.check();
    const outcome = await writeAt(appender ?? this.fd, parts, this.size);
    this.size += outcome.written;
    if (appender === undefined || outcome.written > 0 || !hasCode(outcome.error, 'EACCES')) return outcome;
    // On SMB, our own lock bars every other descriptor.
    await this.close();
    return this.extend(parts);
  }

  /** What reaches past the end goes first, so that the write at an offset cannot restore the right size. */
  private async writeWithin(parts: Uint8Array[], position: number): Promise<Written> {
    this.check();
    const within = this.size - position;
    if (within < 0 || within >= totalBytes(parts)) {
      const outcome = await writeAt(this.fd, parts, position);
      if (outcome.written > 0) this.size = Math.max(this.size, position + outcome.written);
      return outcome;
    }
    const tail = await this.extend(afterBytes(parts, within));
    const head = await writeAt(this.fd, firstBytes(parts, within), position);
    if (!head.error) return { ...tail, written: within + tail.written };
    this.check();
    await this.cut(position + within);
    return head;
  }
}
