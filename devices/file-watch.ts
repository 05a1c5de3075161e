// A descriptor goes on taking writes after its file has been deleted, shortened or replaced, and no call says so.
import { fstatSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignoring, TapeError } from '../shared/system/errors.js';
import { identityOf } from '../shared/system/file-identity.js';
import { fsPath } from '../shared/text/names.js';

function interference(what: string): TapeError {
  return new TapeError('EIO', `the file was ${what} while it was being written; write it again`);
}

/** Notices what another program has done to a file that we write. */
export class FileWatch {
  private readonly path: string;
  private readonly identity: string;

  constructor(
    path: string,
    private readonly fd: number,
  ) {
    this.path = resolve(path);
    this.identity = identityOf(fstatSync(fd, { bigint: true }));
  }

  /** Throws unless the path still leads to the file, and the file has that size. `mayGrow` allows other appenders. */
  check(expectedSize: number, { mayGrow = false } = {}): void {
    const named = ignoring(['ENOENT', 'ENOTDIR'], () => statSync(fsPath(this.path), { bigint: true }));
    if (!named) throw interference('deleted or moved');
    if (identityOf(named) !== this.identity) throw interference('replaced');
    const { size } = fstatSync(this.fd);
    if (size < expectedSize) throw interference('shortened');
    if (size > expectedSize && !mayGrow) throw interference('changed by another program');
  }
}
