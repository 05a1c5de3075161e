// Options about members: which are chosen, and how they are stored, restored and renamed.
import { basename } from 'node:path';
import { compressionBySuffix } from '../../../archive/compression/kinds.js';
import { cacheTag, type FolderTag } from '../../../archive/walking/folder-tags.js';
import { usageError } from '../../../shared/system/errors.js';
import { parseCount } from '../../../shared/text/counted.js';
import { keywordIn } from '../../keywords.js';
import type { Argument, Arguments } from '../arguments.js';
import { readMapFiles } from '../map-files.js';
import { appliesTo, READING_OPERATIONS, STORING_OPERATIONS, type OptionContext, type TarOptions } from './context.js';
import { parseTimeOrFile } from './times.js';

const TAG_OPTION = /^exclude-(tag|caches)(?:-(under|all))?$/;

function tagFrom({ name, value }: Argument): FolderTag[] {
  const [, kind, reach = 'contents'] = TAG_OPTION.exec(name) ?? [];
  if (kind === undefined) return [];
  const tagReach = reach as FolderTag['reach'];
  return [kind === 'caches' ? cacheTag(tagReach) : { name: value, reach: tagReach }];
}

/** To GNU tar, 0 means every occurrence. */
function occurrenceOf(context: OptionContext): number | undefined {
  if (!appliesTo(context, 'occurrence', ['list', 'extract', 'compare', 'delete'])) return undefined;
  return context.args.read('occurrence', (text, flag) => parseCount(text || '1', flag)) || undefined;
}

export function choosingOptions(context: OptionContext): TarOptions {
  const { args } = context;
  appliesTo(context, 'same-order', READING_OPERATIONS);
  const hasBoth = args.has('newer') && args.has('newer-mtime');
  const threshold = hasBoth ? args.oneOf('newer', 'newer-mtime') : args.lastOf('newer', 'newer-mtime');
  const since = threshold && parseTimeOrFile(threshold.value, `--${threshold.name}`);
  return {
    excludeVcs: args.flag('exclude-vcs'),
    excludeVcsIgnores: args.flag('exclude-vcs-ignores'),
    excludeIgnore: args.all('exclude-ignore'),
    excludeIgnoreRecursive: args.all('exclude-ignore-recursive'),
    excludeBackups: args.flag('exclude-backups'),
    excludeTags: args.inOrder.flatMap(tagFrom),
    newer: threshold?.name === 'newer' ? since : undefined,
    newerMtime: threshold?.name === 'newer-mtime' ? since : undefined,
    oneFileSystem: args.flag('one-file-system'),
    occurrence: occurrenceOf(context),
    startingFile: appliesTo(context, 'starting-file', READING_OPERATIONS) ? args.last('starting-file') : undefined,
  };
}

/** Any order will do for `none`. */
const ORDERS = { name: 'name', inode: 'inode', none: 'name' } as const;
/** For both methods we read without changing the access time. */
const ATIME_METHODS = { replace: true, system: true };
const HOLE_DETECTIONS = { seek: 'seek', raw: 'raw' } as const;
const SPARSE_VERSIONS = { '0': '0.0', '0.0': '0.0', '0.1': '0.1', '1.0': '1.0' } as const;

export function storingOptions(context: OptionContext): TarOptions {
  const { args } = context;
  return {
    dereference: args.flag('dereference'),
    hardDereference: args.flag('hard-dereference'),
    checkLinks: args.flag('check-links'),
    sparse: args.flag('sparse'),
    holeDetection: args.read('hole-detection', (text, flag) => keywordIn(HOLE_DETECTIONS, text, flag)),
    sparseVersion: args.read('sparse-version', (text, flag) => keywordIn(SPARSE_VERSIONS, text, flag)),
    sort: args.read('sort', (text, flag) => keywordIn(ORDERS, text, flag)),
    owner: args.last('owner'),
    group: args.last('group'),
    ownerMap: readMapFiles(args.all('owner-map'), 'users'),
    groupMap: readMapFiles(args.all('group-map'), 'groups'),
    mode: args.last('mode'),
    mtime: args.read('mtime', parseTimeOrFile),
    clampMtime: args.flag('clamp-mtime'),
    atimePreserve: args.read('atime-preserve', (text, flag) => keywordIn(ATIME_METHODS, text || 'replace', flag)),
    ignoreFailedRead: args.flag('ignore-failed-read'),
    verify: appliesTo(context, 'verify', STORING_OPERATIONS),
    removeFiles: args.flag('remove-files'),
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

function backupOptions(args: Arguments): TarOptions {
  if (!args.has('backup', 'suffix')) return {};
  const typed = args.all('backup').findLast(Boolean);
  const control = typed ?? (process.env.VERSION_CONTROL || 'existing');
  return {
    backup: keywordIn(BACKUP_KINDS, control, typed ? '--backup' : 'VERSION_CONTROL'),
    suffix: args.last('suffix') ?? process.env.SIMPLE_BACKUP_SUFFIX,
  };
}

function oldFileOptions(args: Arguments): TarOptions {
  const policy = args.oneOf(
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
    overwrite: policy === 'overwrite' && !args.has('recursive-unlink'),
    overwriteDir: policy !== 'no-overwrite-dir',
    unlinkFirst: policy === 'unlink-first',
    recursiveUnlink: args.flag('recursive-unlink'),
    keepDirectorySymlink: args.flag('keep-directory-symlink'),
  };
}

export function restoringOptions({ args }: OptionContext): TarOptions {
  return { ...oldFileOptions(args), ...backupOptions(args) };
}

/** Returns the archive's name without .tar.gz and the like. */
function topLevelFor(address: string): string {
  const name = basename(address).replace(/^.*:/, '');
  const hasSuffix = name.endsWith('.tar') || compressionBySuffix(name) !== undefined;
  const stem = name.replace(/(\.tar)?\.[^.]*$/, '');
  if (hasSuffix && !/^\.*$/.test(stem)) return stem;
  throw usageError(`no folder can be named after "${address}"; name one with --one-top-level=DIR`);
}

export function renamingOptions({ args, address }: OptionContext): TarOptions {
  const placing = args.oneOf('absolute-names', 'one-top-level');
  return {
    absoluteNames: placing?.name === 'absolute-names',
    oneTopLevel: placing?.name === 'one-top-level' ? placing.value || topLevelFor(address) : undefined,
    stripComponents: args.read('strip-components', parseCount),
    transform: args.all('transform'),
  };
}

export function attributeOptions({ args, operation }: OptionContext): TarOptions {
  const lastOnXattrs = args.lastOf('xattrs', 'no-xattrs', 'xattrs-include', 'xattrs-exclude');
  const hasOldNoSameOwner = args.has('o') && operation !== 'create';
  return {
    preservePermissions: args.toggle('preserve-permissions', 'no-same-permissions'),
    sameOwner: hasOldNoSameOwner ? false : args.toggle('same-owner', 'no-same-owner'),
    numericOwner: args.flag('numeric-owner'),
    touch: args.flag('touch'),
    xattrs: lastOnXattrs && lastOnXattrs.name !== 'no-xattrs',
    xattrsInclude: args.all('xattrs-include'),
    xattrsExclude: args.all('xattrs-exclude'),
    acls: args.toggle('acls', 'no-acls'),
    selinux: args.toggle('selinux', 'no-selinux'),
  };
}
