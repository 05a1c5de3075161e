import { keywordIn } from '../../keywords.js';
import { parseMoment } from '../moments.js';
import { appliesTo, TAKING_FILES, type Context, type TarOptions } from './context.js';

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
    mtime: given.read('mtime', parseMoment),
    clampMtime: given.flag('clamp-mtime'),
    atimePreserve: given.read('atime-preserve', (text, flag) => keywordIn(ATIME_METHODS, text || 'replace', flag)),
    ignoreFailedRead: given.flag('ignore-failed-read'),
    verify: appliesTo(context, 'verify', TAKING_FILES),
    removeFiles: given.flag('remove-files'),
  };
}
