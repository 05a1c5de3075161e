// Wildcards in a plan's paths. Unlike a shell's they match a leading dot too, so that nothing is left out unseen.
import { matchesPattern } from '../../shared/text/wildcards.js';

export function hasWildcard(path: string): boolean {
  return /[*?[]/.test(path);
}

/** A name that holds a wildcard's character stands for itself too. */
export function fitsComponent(pattern: string, name: string): boolean {
  return pattern === name || (hasWildcard(pattern) && matchesPattern(pattern, name));
}

/** Whether an entry of the plan stands for this folder. Both may have a host in front. */
export function standsFor(entry: string, folder: string): boolean {
  const patterns = entry.split('/');
  const names = folder.split('/');
  return patterns.length === names.length && patterns.every((pattern, at) => fitsComponent(pattern, names[at] ?? ''));
}
