// A Docker engine for tests: the user's own, or a private one.
import { join } from 'node:path';
import { missing } from './needs.js';
import { ROOT, run, succeed } from './programs.js';

export const HAS_OWN_ENGINE = !missing('docker') && (await run('docker', ['info'])).status === 0;

const noPrivateEngine =
  process.getuid() === 0
    ? missing('docker', 'dockerd', 'mmdebstrap', 'ip')
    : 'needs a Docker engine, or root to start a private one';

/** Why there is no engine, if there is none. */
export const NO_ENGINE = HAS_OWN_ENGINE ? undefined : noPrivateEngine;

export function withEngine(words, env) {
  if (HAS_OWN_ENGINE) return succeed(words[0], words.slice(1), { cwd: ROOT });
  return succeed(join(ROOT, 'test/tools/with-docker'), words, { cwd: ROOT, env });
}
