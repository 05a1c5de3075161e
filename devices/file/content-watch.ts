// To a reader, a file that is shortened merely ends early, and one that is overwritten gives a mix of old and new.
import { fstatSync, type BigIntStats } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';

/** Notices a change to a file that we do not write. It may be deleted, as the descriptor still reads all of it. */
export class ContentWatch {
  private readonly opened: BigIntStats;

  constructor(private readonly fd: number) {
    this.opened = fstatSync(fd, { bigint: true });
  }

  check(): void {
    const { size, mtimeNs } = fstatSync(this.fd, { bigint: true });
    if (size === this.opened.size && mtimeNs === this.opened.mtimeNs) return;
    const what = size < this.opened.size ? 'shortened' : 'changed';
    throw new TapeError('EIO', `the file was ${what} while it was being read; try again when nothing writes to it`);
  }
}
