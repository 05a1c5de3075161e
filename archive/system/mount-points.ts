import { lstatSync, readFileSync } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { decodeName, fsPath, isInside } from '../../shared/text/names.js';

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** The mounts as they are when it is made. */
export class MountPoints {
  /** Each mount point's device. */
  private readonly listed = new Map<string, string | undefined>();

  constructor() {
    const table = ignoring(['ENOENT', 'EACCES'], () => readFileSync('/proc/self/mountinfo'));
    const lines = table ? decodeName(table).split('\n') : [];
    for (const line of lines) {
      const [, , device, , path] = line.split(' ');
      if (path !== undefined) this.listed.set(unescaped(path), device);
    }
  }

  /** The mount points below `folder`. It touches none, as a stale one would hang. */
  within(folder: string): string[] {
    return [...this.listed.keys()].filter((path) => path !== folder && isInside(path, folder));
  }

  /** Those of them that have the device of `mountPoint`. */
  boundWithin(folder: string, mountPoint: string): string[] {
    return this.within(folder).filter((path) => this.listed.get(path) === this.listed.get(mountPoint));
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
