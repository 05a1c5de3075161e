// What a pipe has been given cannot be taken back. So when a damaged file is read again from another copy, its start
// is compared with what was written, and only the rest follows.
import { TapeError } from '../../shared/system/errors.js';
import { xxhash } from '../../shared/system/xxhash.js';
import { MIB } from '../../shared/text/sizes.js';

/** A file up to this size is written only once its checksum has proved right. */
const HELD_BYTES = 16 * MIB;

export class ResumableOutput {
  private held: Buffer[] = [];
  /** The bytes of the present reading. */
  private read = 0;
  private written = 0;
  private readonly ofWritten = new (xxhash().Xxh64)();
  private ofReread = new (xxhash().Xxh64)();

  constructor(private readonly output: (bytes: Buffer) => Promise<void>) {}

  startAgain(): void {
    this.held = [];
    this.read = 0;
    this.ofReread = new (xxhash().Xxh64)();
  }

  async write(bytes: Buffer): Promise<void> {
    const again = bytes.subarray(0, Math.max(0, this.written - this.read));
    this.read += bytes.length;
    if (again.length > 0) this.compare(again);
    this.held.push(bytes.subarray(again.length));
    if (this.read > HELD_BYTES) await this.flush();
  }

  async flush(): Promise<void> {
    for (const bytes of this.held.splice(0)) {
      this.ofWritten.update(bytes);
      this.written += bytes.length;
      if (bytes.length > 0) await this.output(bytes);
    }
  }

  private compare(again: Buffer): void {
    this.ofReread.update(again);
    if (this.read < this.written || this.ofReread.digest() === this.ofWritten.digest()) return;
    const next = 'discard it, and run the command again, or restore the file with --to';
    throw new TapeError('ERR_CHECKSUM', `what has been written differs from the other copy; ${next}`);
  }
}
