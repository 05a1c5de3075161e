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

/** Copies the owner, attributes and mode of a file to the draft that will replace it, so that nobody gains access. */
export function copyAccess(original: string, draft: string): void {
  withDescriptor(original, (from) => withDescriptor(draft, (to) => passOnAccess(from, to)));
}
