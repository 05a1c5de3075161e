import { closeSync, openSync, writeFileSync } from 'node:fs';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';

/** The file of --index-file. A failure to write it does not stop the archive, and is thrown by `close`. */
export class IndexFile {
  private readonly fd: number;
  private failure: TapeError | undefined;

  constructor(private readonly path: string) {
    try {
      this.fd = openSync(fsPath(path), 'w', 0o600);
    } catch (error) {
      throw this.explain(error, 'check the path');
    }
  }

  write(text: string): void {
    try {
      if (!this.failure) writeFileSync(this.fd, text);
    } catch (error) {
      this.failure = this.explain(error, 'it lacks members that the archive has');
    }
  }

  close(): void {
    closeSync(this.fd);
    if (this.failure) throw this.failure;
  }

  private explain(error: unknown, next: string): TapeError {
    return new TapeError(codeOf(error) ?? 'EIO', `cannot write the index ${this.path}: ${reasonOf(error)}; ${next}`);
  }
}
