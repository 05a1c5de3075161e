// Shell scripts that run tapewire tar as `t`, and GNU tar as `tar`.
import { tempFolder } from './folders.js';
import { testWith } from './needs.js';
import { PATH_WITH_OUR_PROGRAMS, run } from './programs.js';

/** `same` runs its arguments with both programs, and fails unless both succeed and print the same. */
const PRELUDE = `set -e -o pipefail; export LC_ALL=C.UTF-8 TZ=UTC; umask 022
  t() { tapewire tar "$@"; }
  same() { tar "$@" >gnu.out; t "$@" >our.out; diff gnu.out our.out >&2; }
  refused() { local status=0; t "$@" 2>&1 || status=$?; test $status = 2; }`;

/** Makes a test of each entry: a script that must succeed in an empty folder, and its output or a pattern for it. */
export function testScripts(scripts, { programs = [], setup = '' } = {}) {
  for (const [title, [script, expected]] of Object.entries(scripts)) {
    testWith('tar', ...programs)(title, async (t) => {
      const options = { cwd: tempFolder(), env: { PATH: PATH_WITH_OUR_PROGRAMS } };
      const { status, stdout, stderr } = await run('bash', ['-c', `${PRELUDE}\n${setup}\n${script}`], options);
      t.is(status, 0, stdout + stderr);
      if (expected instanceof RegExp) t.regex(stdout, expected);
      else t.is(stdout, expected);
    });
  }
}
