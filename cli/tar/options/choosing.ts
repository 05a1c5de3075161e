import { cacheTag, type FolderTag } from '../../../archive/walking/folder-tags.js';
import type { Argument } from '../arguments.js';
import { parseMoment } from '../moments.js';
import { appliesTo, READING, type Context, type TarOptions } from './context.js';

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
  const since = threshold && parseMoment(threshold.value, `--${threshold.name}`);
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
