// Finds exclusions that can never match, and so leave in what the user means to leave out.
import { isInside } from '../../shared/text/names.js';
import { canonicalHost, hostOf, patternsFor, type HostFolder } from '../names/host-names.js';
import type { Plan } from './plan.js';

type Folder = Pick<HostFolder, 'path'> & { host: string | undefined };

const FROM_FIRST_WILDCARD = /[*?[\\].*$/s;

/** Whether a pattern that starts at the root could match the folder, or something in it or above it. */
function mayReach(pattern: string, folder: string): boolean {
  const plainPattern = pattern.replace(FROM_FIRST_WILDCARD, '');
  const plainFolder = folder.replace(FROM_FIRST_WILDCARD, '');
  if (plainPattern !== pattern && plainFolder.startsWith(plainPattern)) return true;
  if (plainFolder !== folder && plainPattern.startsWith(plainFolder)) return true;
  return isInside(plainPattern, plainFolder) || isInside(plainFolder, plainPattern);
}

/** Returns the text of a warning if the pattern can never match. */
function describeMistake(pattern: string, folders: Folder[]): string | undefined {
  if (folders.length === 0) return 'exclusions apply to folders, and the plan has none';
  if (pattern.trim() === '') return 'it is empty';
  if (pattern.startsWith('~/')) return 'a ~ is not expanded here; write the whole path';
  if (/(^|\/)\.\.?(\/|$)/.test(pattern)) return 'no stored name has . or .. in it; write the name, or the whole path';
  const meant = folders.find(({ host }) => host !== undefined && pattern.toLowerCase().startsWith(`${host}:`));
  if (pattern.startsWith('ssh://') || (meant && !hostOf(pattern))) {
    return 'for one host, write HOST:/PATH or HOST+PORT:/PATH';
  }
  if (/\/\/[^/]/.test(pattern)) return 'no stored name has two slashes in a row';
  return describeWrongRoot(pattern, folders);
}

function describeWrongRoot(pattern: string, folders: Folder[]): string | undefined {
  const named = hostOf(pattern);
  const host = named && canonicalHost(named);
  if (host === undefined && !pattern.startsWith('/')) return undefined;
  const candidates = folders.filter((folder) => host === undefined || folder.host === host);
  if (candidates.length === 0) return `the plan has no folder on a host named ${host}`;
  const [fromRoot = ''] = patternsFor(host, [pattern]);
  if (candidates.some(({ path }) => mayReach(fromRoot.replace(/(.)\/+$/, '$1'), path))) return undefined;
  return "with a leading slash it starts at the root, and none of the plan's folders lies there";
}

export function warningsOfExclusions({ exclude, folders, hostFolders = [] }: Plan): string[] {
  const all = [...folders.map((path) => ({ host: undefined, path })), ...hostFolders];
  return exclude.flatMap((pattern) => {
    const mistake = describeMistake(pattern, all);
    return mistake ? `warning: the exclusion "${pattern}" can never match: ${mistake}` : [];
  });
}
