// A descriptor goes on taking writes after its file has been deleted, shortened or replaced, and no call says so.
import { fstatSync, statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { attempt, ignoring, TapeError } from '../shared/system/errors.js';
import { fsPath } from '../shared/text/names.js';

export function interference(what: string): TapeError {
  return new TapeError('EIO', `the file was ${what} while it was being written; write it again`);
}

/** Returns a name that survives a change of working folder. Not normalised: `a/..` is not `.` when `a` is a link. */
function stableName(path: string): string | Buffer {
  if (isAbsolute(path)) return fsPath(path);
  const absolute = attempt(() => fsPath(`${process.cwd()}/${path}`));
  // The user may be barred from the folders above the working one.
  return absolute && attempt(() => statSync(absolute)) ? absolute : fsPath(path);
}

/** Notices what another program has done to a file that we write. */
export class FileWatch {
  private readonly name: string | Buffer;
  private readonly opened: Record<'dev' | 'ino' | 'nlink', bigint>;

  constructor(path: string, fd: number) {
    this.name = stableName(path);
    this.opened = fstatSync(fd, { bigint: true });
  }

  /** Throws unless the path still leads to the file, and the file has that size. `mayGrow` allows other appenders. */
  check(expectedSize: number, { mayGrow = false } = {}): void {
    const { opened } = this;
    const named = ignoring(['ENOENT', 'ENOTDIR'], () => statSync(this.name, { bigint: true }));
    // /dev/fd/N still leads to a file that has lost its last name.
    if (!named || (named.nlink === 0n && opened.nlink > 0n)) throw interference('deleted or moved');
    if (named.ino !== opened.ino || named.dev !== opened.dev) throw interference('replaced');
    const size = Number(named.size);
    if (size < expectedSize) throw interference('shortened');
    if (size > expectedSize && !mayGrow) throw interference('changed by another program');
  }
}
