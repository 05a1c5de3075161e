// Our end of the pipe that a program has in place of its archive. It is polled: being woken for each of the program's
// records costs more than moving them.
import { closeSync, existsSync, readSync, writevSync } from 'node:fs';
import { setImmediate as yieldToOthers, setTimeout as sleep } from 'node:timers/promises';
import { afterBytes } from '../../../shared/system/buffers.js';
import { ignoring } from '../../../shared/system/errors.js';
import { systemCall } from '../../../shared/system/libc.js';
import { O_NONBLOCK, openPipe, resizePipe } from '../../../shared/system/pipes.js';
import { MIB } from '../../../shared/text/sizes.js';

/** The most that Linux gives to any user, unless it is set up otherwise. */
export const PIPE_BYTES = MIB;

const FIONREAD = 0x541b;
/** A transfer of this size shows that the other end is ahead of us. */
const BUSY_BYTES = PIPE_BYTES / 4;
const LONGEST_REST_MS = 16;

const ioctl = systemCall('int ioctl(int, unsigned long, void *)');

export class Pipe {
  /** The bytes that we have put in, or taken out. */
  moved = 0;
  programHasEnded = false;
  private restMs = 1;
  private isOpenToWrite = true;

  private constructor(
    readonly readEnd: number,
    readonly writeEnd: number,
  ) {}

  /** Returns undefined where a pipe cannot be enlarged. rmt is then faster. */
  static open(): Pipe | undefined {
    if (process.platform !== 'linux' || !existsSync('/proc/self/fd')) return undefined;
    try {
      const { readEnd, writeEnd } = openPipe(O_NONBLOCK);
      resizePipe(writeEnd, PIPE_BYTES);
      return new Pipe(readEnd, writeEnd);
    } catch {
      return undefined;
    }
  }

  /** What the program has read of all that we have written. */
  get taken(): number {
    const unread = new Int32Array(1);
    ioctl(this.readEnd, FIONREAD, unread);
    return this.moved - (unread[0] ?? 0);
  }

  /** Returns 0 once the program has ended and the pipe is empty. */
  async read(into: Buffer): Promise<number> {
    for (;;) {
      const { programHasEnded } = this;
      const count = ignoring(['EAGAIN'], () => readSync(this.readEnd, into)) ?? 0;
      this.moved += count;
      if (programHasEnded) return count;
      await this.restAfter(count);
      if (count > 0) return count;
    }
  }

  /** Writes all the records, unless the program ends first. */
  async write(records: Buffer[]): Promise<void> {
    let rest = records;
    while (rest.length > 0 && !this.programHasEnded) {
      const count = ignoring(['EAGAIN'], () => writevSync(this.writeEnd, rest)) ?? 0;
      this.moved += count;
      rest = afterBytes(rest, count);
      if (count > 0) this.restMs = 1;
      if (rest.length > 0) await this.restAfter(count);
    }
  }

  async untilAllIsTaken(): Promise<void> {
    this.restMs = 1;
    while (this.taken < this.moved && !this.programHasEnded) await this.restAfter(0);
  }

  /** The program then finds the end of its input. */
  endWriting(): void {
    if (this.isOpenToWrite) closeSync(this.writeEnd);
    this.isOpenToWrite = false;
  }

  private async restAfter(bytes: number): Promise<void> {
    if (bytes > 0) this.restMs = 1;
    await (bytes >= BUSY_BYTES ? yieldToOthers() : sleep(this.restMs));
    if (bytes === 0) this.restMs = Math.min(this.restMs * 1.25, LONGEST_REST_MS);
  }
}
