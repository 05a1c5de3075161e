// One guest with the real st driver, for all the tests of a file. It sees this machine's files read-only.
import { join } from 'node:path';
import { shellQuoted } from '../../dist/shared/text/quoting.js';
import { missing, testUnless } from './needs.js';
import { oncePerFile } from './once-per-file.js';
import { PATH_WITH_OUR_PROGRAMS, ROOT, start } from './programs.js';

/** `test`, where the guest can boot. */
export const guestTest = (...programs) =>
  testUnless(
    process.arch === 'x64'
      ? missing('qemu-system-x86_64', 'busybox', 'cpio', 'modprobe', 'python3', 'apt-get', ...programs)
      : 'needs x86-64',
  );

/** Compiling is a quarter of a command's time under emulation. The guest can write caches only in its own memory. */
const CACHES = 'NODE_COMPILE_CACHE=$TMPDIR/compiled BUNDLE_CACHE=$TMPDIR/bundles';
const RUNNER = `${CACHES} NODE_OPTIONS=${shellQuoted(process.env.NODE_OPTIONS ?? '')} node test/guest/runner.js`;

const bootedGuest = oncePerFile((t) => {
  const options = { cwd: ROOT, input: null, env: { PATH: PATH_WITH_OUR_PROGRAMS } };
  const guest = start(join(ROOT, 'test/tools/st-guest'), ['--stdin', RUNNER], options);
  t.teardown(() => {
    guest.child.kill();
    return guest.done;
  });
  return guest;
});

let commands = 0;

/**
 * Runs a suite of test/guest/, or a program, in the guest, and asserts that it ends with status 0. Otherwise the
 * message has each failed check.
 */
export async function assertPassesInGuest(t, ...words) {
  const guest = bootedGuest();
  commands++;
  guest.child.stdin.write(`${JSON.stringify(words)}\n`);
  const report = new RegExp(`^command ${commands} begins\n(.*)^command ${commands} ends with status (\\w+)\n`, 'ms');
  const [, output, status] = await guest.waitFor(report);
  t.is(status, '0', output.replaceAll(/^passed: .*\n/gm, ''));
  t.regex(output, /^passed: /m, 'no check has run');
}
