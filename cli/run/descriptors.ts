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

/** The program's `stdio`. It includes the user's own descriptors, or a shell's `<(…)` or `3<file` would be lost. */
export function descriptorsFor({ parameters, descriptor }: Launch): (number | 'ignore')[] {
  return Array.from({ length: (descriptor?.theirs ?? freeDescriptor()) + 1 }, (_, fd) => {
    if (fd === descriptor?.theirs) return descriptor.ours;
    const stats = statsOf(fd);
    // Pipes may be Node's own, so one is passed on only if it is named.
    const isNamed = parameters.some((word) => word.endsWith(`/fd/${fd}`));
    return stats && (fd < 3 || stats.isFile() || isNamed) ? fd : 'ignore';
  });
}
