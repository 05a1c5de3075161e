// The descriptors that the program of `tapewire run` gets.
import { fstatSync, type Stats } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import type { Launch } from './archive-transfer.js';

/** Node closes this many descriptors for its children, and any that follow without a gap. */
const LOW_DESCRIPTORS = 16;

const statsOf = (fd: number): Stats | undefined => ignoring(['EBADF'], () => fstatSync(fd));

/** A descriptor that is not open here, and so cannot be the user's. */
export function freeDescriptor(): number {
  let fd = LOW_DESCRIPTORS;
  while (statsOf(fd)) fd++;
  return fd;
}

/** Node holds both ends of its own pipes, whereas a user's pipe is here once or is a copy of a standard stream. */
function isUsers(stats: Stats, all: (Stats | undefined)[]): boolean {
  const copies = all.flatMap((other, fd) => (other?.dev === stats.dev && other.ino === stats.ino ? [fd] : []));
  return stats.isFile() || (copies[0] ?? 0) < 3 || (stats.isFIFO() && copies.length === 1);
}

/** The program's `stdio`. It includes the user's own descriptors, or a shell's `<(…)` or `3<file` would be lost. */
export function descriptorsFor({ parameters, descriptor }: Launch): (number | 'ignore')[] {
  const all = Array.from({ length: (descriptor?.theirs ?? freeDescriptor()) + 1 }, (_, fd) => statsOf(fd));
  return all.map((stats, fd) => {
    if (fd === descriptor?.theirs) return descriptor.ours;
    const isNamed = parameters.some((word) => word.endsWith(`/fd/${fd}`));
    return stats && (isNamed || isUsers(stats, all)) ? fd : 'ignore';
  });
}
