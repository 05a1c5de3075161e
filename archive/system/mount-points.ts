import { lstatSync, readFileSync } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { decodeName, fsPath } from '../../shared/text/names.js';

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** The mounts as they are when it is made. */
export class MountPoints {
  private readonly listed: Set<string>;

  constructor() {
    const table = ignoring(['ENOENT', 'EACCES'], () => readFileSync('/proc/self/mountinfo'));
    const lines = table ? decodeName(table).split('\n') : [];
    this.listed = new Set(lines.map((line) => unescaped(line.split(' ')[4] ?? '')));
  }

  /** Takes a real path. A bind mount has its parent's device number, so only the kernel's own list shows it. */
  has(folder: string): boolean {
    if (folder === '/' || this.listed.has(folder)) return true;
    const deviceOf = (path: string): number | undefined =>
      ignoring(['ENOENT', 'ENOTDIR', 'EACCES'], () => lstatSync(fsPath(path)).dev);
    const own = deviceOf(folder);
    return own !== undefined && own !== (deviceOf(`${folder}/..`) ?? own);
  }
}
