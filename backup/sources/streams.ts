// What has to be a stream and not a file, and which names a stream cannot have.
import { statSync, type Stats } from 'node:fs';
import { excluder } from '../../archive/patterns.js';
import { lstatIfExists } from '../../archive/system/paths.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import type { Plan } from '../plan/plan.js';
import { namesAbove } from '../records/entries.js';

const DESCRIPTOR = /^\/(dev\/(stdin$|fd\/)|proc\/self\/fd\/)/;

const statsOf = (file: string): Stats | undefined => attempt(() => statSync(fsPath(file)));

export function isFifo(file: string): boolean {
  return statsOf(file)?.isFIFO() ?? false;
}

function kindOfUnstorable(file: string): string | undefined {
  if (isFifo(file) || DESCRIPTOR.test(file)) return 'a FIFO or a pipe';
  return statsOf(file)?.isBlockDevice() ? 'a block device' : undefined;
}

/** Whoever names a FIFO or a disk means what can be read from it, and tar would store only its name. */
export function checkFilesAreStorable(files: string[]): void {
  for (const file of files) {
    const kind = kindOfUnstorable(file);
    if (kind === undefined) continue;
    const next = 'to store what comes out of it, give a command under [[streams]]';
    throw new TapeError('ERR_SOURCE', `${file} is ${kind}, which "files" cannot store; ${next}. Nothing was written`);
  }
}

/** Refuses a stream that, in a restore, would take the place of something else that the backup has. */
export function refusalOfStream(
  name: string,
  plan: Plan,
  { folders, files }: Record<'folders' | 'files', string[]>,
): Refusal | undefined {
  const isExcluded = excluder(plan.exclude);
  const own = `/${name}`;
  const isStored = (path: string): boolean =>
    files.includes(path) || (folders.some((folder) => isInside(path, folder)) && !isExcluded(path));
  const isInTheWay = (path: string): boolean => {
    const stats = isStored(path) ? attempt(() => lstatIfExists(path)) : undefined;
    return stats !== undefined && (path === own || !stats.isDirectory());
  };
  const paths = [...namesAbove(name).map((above) => `/${above}`), own];
  const other = paths.find(isInTheWay) ?? [...folders, ...files].find((path) => isInside(path, own));
  return other ? refusal(`its name clashes with ${other}, which the plan stores too; rename one of them`) : undefined;
}
