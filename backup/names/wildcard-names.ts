// Wildcards in a plan's paths. Unlike a shell's they match a leading dot too, so that nothing is left out unseen.
import { matchesPattern } from '../../shared/text/wildcards.js';

export function hasWildcard(path: string): boolean {
  return /[*?[]/.test(path);
}

/** A name that contains a wildcard character also matches itself. */
export function fitsComponent(pattern: string, name: string): boolean {
  return pattern === name || (hasWildcard(pattern) && matchesPattern(pattern, name));
}

/** Whether an entry of the plan matches this folder. Both may start with a host. */
export function standsFor(entry: string, folder: string): boolean {
  const patterns = entry.split('/');
  const names = folder.split('/');
  return patterns.length === names.length && patterns.every((pattern, at) => fitsComponent(pattern, names[at] ?? ''));
}
