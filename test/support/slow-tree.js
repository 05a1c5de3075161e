// Makes a tree seem slow, so that threads read ahead in it and write behind.
import { readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { SlowCalls } from '../../dist/archive/system/slow-calls.js';
import { attempt } from '../../dist/shared/system/errors.js';
import { ROOT } from './programs.js';

/** For the environment of a program. */
export const SEEMS_SLOW = { NODE_OPTIONS: `--require ${join(ROOT, 'test/support/racing-clock.cjs')}` };

/** For serial tests of the library. */
export async function withCalls(speed, work) {
  const measured = Object.getOwnPropertyDescriptor(SlowCalls.prototype, 'areSlow');
  Object.defineProperty(SlowCalls.prototype, 'areSlow', { ...measured, get: () => speed === 'slow' });
  try {
    return await work();
  } finally {
    Object.defineProperty(SlowCalls.prototype, 'areSlow', measured);
  }
}

/** What this process has open in a folder, by the paths from there. */
export function openIn(folder) {
  const paths = readdirSync('/proc/self/fd').map((fd) => attempt(() => readlinkSync(`/proc/self/fd/${fd}`)) ?? '');
  return paths.filter((path) => path.startsWith(`${folder}/`)).map((path) => path.slice(folder.length + 1));
}
