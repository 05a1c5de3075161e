import { lstatSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { childOf, linkTargetOf, parentOf } from '../system/paths.js';

/** Linux follows no more in one path. */
const MAX_LINKS = 40;

/**
 * Returns where an absolute path leads, and the links on the way. Unlike for `realpath`, the last name need not exist.
 */
export function followLinks(path: string): { end: string; links: string[] } {
  const links: string[] = [];
  const names = path.split('/');
  let end = '/';
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '' || name === '.') continue;
    const next = name === '..' ? parentOf(end) : childOf(end, name);
    if (!lstatSync(fsPath(next), { throwIfNoEntry: names.length > 0 })?.isSymbolicLink()) {
      end = next;
      continue;
    }
    if (links.push(next) > MAX_LINKS) throw new TapeError('ELOOP', 'it is a link that leads in a circle');
    const target = linkTargetOf(next);
    if (target.startsWith('/')) end = '/';
    names.unshift(...target.split('/'));
  }
  return { end, links };
}
