// Standard output for a list of any length. A failed write is thrown, so that the command can clean up.
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';

const PRINTED_AT_ONCE = 64 * KIB;

export class ListOutput {
  private pending = '';
  /** A terminal shows each line as it comes, since the next may be minutes away. */
  private readonly limit = process.stdout.isTTY ? 1 : PRINTED_AT_ONCE;

  constructor() {
    // The program's own listener would end the process at once.
    process.stdout.removeAllListeners('error').on('error', () => undefined);
  }

  /** Keeps the text for the next `print` or `flush`. */
  add(text: string): void {
    this.pending += text;
  }

  /** Returns a promise if the caller has to wait for the reader. */
  print(text: string): Promise<void> | undefined {
    this.add(text);
    return this.pending.length >= this.limit ? this.flush() : undefined;
  }

  async flush(): Promise<void> {
    const text = this.pending;
    this.pending = '';
    const error = await new Promise((resolve) => process.stdout.write(text, resolve));
    if (error) throw new TapeError(codeOf(error) ?? 'EIO', `cannot write to standard output: ${reasonOf(error)}`);
  }
}
