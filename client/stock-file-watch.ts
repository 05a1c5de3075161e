// A stock rmt goes on writing to a file that has been deleted, shortened or replaced, so the client checks for that.
import { interference } from '../devices/file-watch.js';
import { encodeOpenFlags } from '../protocol/open-flags.js';
import type { Reply } from '../protocol/replies.js';
import type { OpenFlags, Whence } from '../shared/device/device.js';
import { hasCode } from '../shared/system/errors.js';
import { isDeviceName } from './address.js';
import type { Connection } from './connection.js';

export class StockFileWatch {
  /** Whether writes append. After a truncation, a write at an offset would hide the gap with zeros. */
  readonly appends: boolean;
  private written = 0;
  /** Part of a refused record may be in the file. */
  private hasRefused = false;

  constructor(
    private readonly connection: Connection,
    private readonly name: string,
    { access, truncate, inOrder }: OpenFlags,
  ) {
    this.appends = inOrder === true && truncate === true && access === 'write' && !isDeviceName(name);
  }

  noteReplyToWrite(reply: Reply): void {
    if (reply.kind === 'ok') this.written += reply.value;
    else this.hasRefused = true;
  }

  /** Whether data has been written to something that keeps a position. Pipes and /dev/null keep none. */
  async hasMoved(): Promise<boolean> {
    return this.written > 0 && (await this.seek('current').catch(() => 0)) > 0;
  }

  /** Closes a plain file. Rejects unless its name then leads to a file of the right size. */
  async close(): Promise<void> {
    const { connection, written } = this;
    const size = await this.seek('end');
    // GNU rmt exits at a close. An open closes its file too, and a failed flush then shows in the size.
    if (connection.server.kind !== 'gnu') await connection.call({ kind: 'close' });
    if (this.appends && size < written) throw interference('shortened');
    if (this.appends && size > written && !this.hasRefused) throw interference('changed by another program');
    if (!(await this.openAgain())) return;
    const [namedSize] = await Promise.all([this.seek('end'), connection.call({ kind: 'close' })]);
    if (namedSize !== size) throw interference('replaced or not stored');
  }

  /** Returns false if the server's umask has made the new file read-only. */
  private async openAgain(): Promise<boolean> {
    const { connection, name } = this;
    const flags = encodeOpenFlags({ access: 'write' }, connection.server.dialect);
    try {
      await connection.call({ kind: 'open', name, flags });
      return true;
    } catch (error) {
      if (hasCode(error, 'EACCES')) return false;
      throw hasCode(error, 'ENOENT', 'ENOTDIR') ? interference('deleted or moved') : error;
    }
  }

  private async seek(whence: Whence): Promise<number> {
    return (await this.connection.call({ kind: 'seek', offset: 0, whence })).value;
  }
}
