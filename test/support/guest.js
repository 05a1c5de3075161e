import { join } from 'node:path';
import { missing, testUnless } from './needs.js';
import { PATH_WITH_OUR_PROGRAMS, ROOT, succeed } from './programs.js';

/** `test`, where the guest with the real st driver can boot. */
export const guestTest = (...programs) =>
  testUnless(
    process.arch === 'x64'
      ? missing('qemu-system-x86_64', 'busybox', 'cpio', 'modprobe', 'python3', 'apt-get', ...programs)
      : 'needs x86-64',
  );

/** Compiling is a quarter of a command's time under emulation. */
const KEEP_COMPILED = 'export NODE_COMPILE_CACHE=$TMPDIR/compiled';

/** Runs a bash script in the guest, with our programs on its PATH. It sees this machine's files read-only. */
export function inGuest(script, { flags = [], input } = {}) {
  const parameters = [
    ...flags,
    ...(input ? ['--stdin'] : []),
    'bash',
    '-euo',
    'pipefail',
    '-c',
    `${KEEP_COMPILED}\n${script}`,
  ];
  return succeed(join(ROOT, 'test/tools/st-guest'), parameters, {
    cwd: ROOT,
    input,
    env: { PATH: PATH_WITH_OUR_PROGRAMS },
  });
}
