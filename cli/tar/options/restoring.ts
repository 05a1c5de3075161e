import { keywordIn } from '../../keywords.js';
import type { Given } from '../arguments.js';
import type { Context, TarOptions } from './context.js';

const BACKUP_KINDS = {
  simple: 'simple',
  never: 'simple',
  numbered: 'numbered',
  t: 'numbered',
  existing: 'existing',
  nil: 'existing',
  none: undefined,
  off: undefined,
} as const;

function backupOptions(given: Given): TarOptions {
  if (!given.has('backup', 'suffix')) return {};
  const typed = given.all('backup').findLast(Boolean);
  const control = typed ?? (process.env.VERSION_CONTROL || 'existing');
  return {
    backup: keywordIn(BACKUP_KINDS, control, typed ? '--backup' : 'VERSION_CONTROL'),
    suffix: given.last('suffix') ?? process.env.SIMPLE_BACKUP_SUFFIX,
  };
}

function oldFileOptions(given: Given): TarOptions {
  const policy = given.oneOf(
    'keep-old-files',
    'skip-old-files',
    'keep-newer-files',
    'overwrite',
    'overwrite-dir',
    'no-overwrite-dir',
    'unlink-first',
  )?.name;
  return {
    keepOldFiles: policy === 'keep-old-files',
    skipOldFiles: policy === 'skip-old-files',
    keepNewerFiles: policy === 'keep-newer-files',
    // What --recursive-unlink replaces is never written into.
    overwrite: policy === 'overwrite' && !given.has('recursive-unlink'),
    overwriteDir: policy !== 'no-overwrite-dir',
    unlinkFirst: policy === 'unlink-first',
    recursiveUnlink: given.flag('recursive-unlink'),
    keepDirectorySymlink: given.flag('keep-directory-symlink'),
  };
}

export function restoringOptions({ given }: Context): TarOptions {
  return { ...oldFileOptions(given), ...backupOptions(given) };
}
