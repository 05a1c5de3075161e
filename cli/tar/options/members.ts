// Options about members: which are chosen, and how they are stored, restored and renamed.
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { compressionBySuffix } from '../../../archive/compression/kinds.js';
import { cacheTag, type FolderTag } from '../../../archive/walking/folder-tags.js';
import { reasonOf, usageError } from '../../../shared/system/errors.js';
import { fsPath } from '../../../shared/text/names.js';
import { parseCount } from '../../../shared/text/sizes.js';
import { parseTime } from '../../dates.js';
import { keywordIn } from '../../keywords.js';
import type { Argument, Given } from '../arguments.js';
import { appliesTo, READING, TAKING_FILES, type Context, type TarOptions } from './context.js';

/** Reads a date, or takes the mtime of a file if the text starts with a dot or a slash. */
function parseTimeOrFile(text: string, flag: string): bigint {
  if (!/^[./]/.test(text)) return parseTime(text, flag);
  try {
    return statSync(fsPath(text), { bigint: true }).mtimeNs;
  } catch (error) {
    throw usageError(`${flag} cannot take its date from ${text}: ${reasonOf(error)}`);
  }
}

const TAG_OPTION = /^exclude-(tag|caches)(?:-(under|all))?$/;

function tagFrom({ name, value }: Argument): FolderTag[] {
  const [, kind, reach = 'contents'] = TAG_OPTION.exec(name) ?? [];
  if (kind === undefined) return [];
  const tagReach = reach as FolderTag['reach'];
  return [kind === 'caches' ? cacheTag(tagReach) : { name: value, reach: tagReach }];
}

export function choosingOptions(context: Context): TarOptions {
  const { given } = context;
  appliesTo(context, 'same-order', READING);
  const hasBoth = given.has('newer') && given.has('newer-mtime');
  const threshold = hasBoth ? given.oneOf('newer', 'newer-mtime') : given.lastOf('newer', 'newer-mtime');
  const since = threshold && parseTimeOrFile(threshold.value, `--${threshold.name}`);
  return {
    excludeVcs: given.flag('exclude-vcs'),
    excludeBackups: given.flag('exclude-backups'),
    excludeTags: given.inOrder.flatMap(tagFrom),
    newer: threshold?.name === 'newer' ? since : undefined,
    newerMtime: threshold?.name === 'newer-mtime' ? since : undefined,
    oneFileSystem: given.flag('one-file-system'),
    startingFile: appliesTo(context, 'starting-file', READING) ? given.last('starting-file') : undefined,
  };
}

/** Any order will do for `none`. */
const ORDERS = { name: 'name', inode: 'inode', none: 'name' } as const;
/** Both are done by not changing the time in the first place. */
const ATIME_METHODS = { replace: true, system: true };

export function storingOptions(context: Context): TarOptions {
  const { given } = context;
  return {
    dereference: given.flag('dereference'),
    hardDereference: given.flag('hard-dereference'),
    checkLinks: given.flag('check-links'),
    sparse: given.flag('sparse'),
    sort: given.read('sort', (text, flag) => keywordIn(ORDERS, text, flag)),
    owner: given.last('owner'),
    group: given.last('group'),
    mode: given.last('mode'),
    mtime: given.read('mtime', parseTimeOrFile),
    clampMtime: given.flag('clamp-mtime'),
    atimePreserve: given.read('atime-preserve', (text, flag) => keywordIn(ATIME_METHODS, text || 'replace', flag)),
    ignoreFailedRead: given.flag('ignore-failed-read'),
    verify: appliesTo(context, 'verify', TAKING_FILES),
    removeFiles: given.flag('remove-files'),
  };
}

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

/** The archive's name without .tar.gz and the like. */
function topLevelFor(address: string): string {
  const name = basename(address).replace(/^.*:/, '');
  const hasSuffix = name.endsWith('.tar') || compressionBySuffix(name) !== undefined;
  const stem = name.replace(/(\.tar)?\.[^.]*$/, '');
  if (hasSuffix && !/^\.*$/.test(stem)) return stem;
  throw usageError(`no folder can be named after "${address}"; name one with --one-top-level=DIR`);
}

export function renamingOptions({ given, address }: Context): TarOptions {
  const placing = given.oneOf('absolute-names', 'one-top-level');
  return {
    absoluteNames: placing?.name === 'absolute-names',
    oneTopLevel: placing?.name === 'one-top-level' ? placing.value || topLevelFor(address) : undefined,
    stripComponents: given.read('strip-components', parseCount),
    transform: given.all('transform'),
  };
}

export function attributeOptions({ given, operation }: Context): TarOptions {
  const lastOnXattrs = given.lastOf('xattrs', 'no-xattrs', 'xattrs-include', 'xattrs-exclude');
  const disownsByLetter = given.has('o') && operation !== 'create';
  return {
    preservePermissions: given.toggle('preserve-permissions', 'no-same-permissions'),
    sameOwner: disownsByLetter ? false : given.toggle('same-owner', 'no-same-owner'),
    numericOwner: given.flag('numeric-owner'),
    touch: given.flag('touch'),
    xattrs: lastOnXattrs && lastOnXattrs.name !== 'no-xattrs',
    xattrsInclude: given.all('xattrs-include'),
    xattrsExclude: given.all('xattrs-exclude'),
    acls: given.toggle('acls', 'no-acls'),
    selinux: given.toggle('selinux', 'no-selinux'),
  };
}
