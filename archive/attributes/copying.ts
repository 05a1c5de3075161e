import { closeSync, openSync } from 'node:fs';
import { passOnAccess } from '../../shared/system/file-access.js';
import { fsPath } from '../../shared/text/names.js';

function withDescriptor(path: string, use: (fd: number) => void): void {
  const fd = openSync(fsPath(path), 'r');
  try {
    use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Gives a file that is to replace another that one's owner, attributes and mode, so that nobody gains access. */
export function copyAccess(original: string, draft: string): void {
  withDescriptor(original, (from) => withDescriptor(draft, (to) => passOnAccess(from, to)));
}
