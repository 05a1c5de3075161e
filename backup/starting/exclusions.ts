// What a new plan leaves out: only what its owner has thrown away, or what programs make anew.
import { excluder } from '../../archive/patterns.js';
import { isInside } from '../../shared/text/names.js';

export interface Exclusion {
  pattern: string;
  reason: string;
}

const USUAL: Exclusion[] = [
  { pattern: '.cache', reason: "Programs' caches" },
  { pattern: '.local/share/Trash', reason: "The desktop's trash" },
  { pattern: '.gvfs', reason: "The desktop's network mounts" },
  { pattern: '/tmp/*', reason: 'Temporary files' },
  { pattern: '/var/cache/apt', reason: 'Downloaded packages' },
  { pattern: '/var/cache/dnf', reason: 'Downloaded packages' },
  { pattern: '/swapfile', reason: 'Swap space' },
  { pattern: '/swap.img', reason: 'Swap space' },
];

/** Returns the exclusions that can match in these folders, and that leave in every folder that the user has named. */
export function exclusionsFor(folders: string[]): Exclusion[] {
  return USUAL.filter(({ pattern }) => {
    const base = pattern.replace(/\/\*$/, '');
    const mayMatch = folders.some((folder) => !base.startsWith('/') || isInside(base, folder));
    return mayMatch && !folders.some(excluder([base]));
  });
}
