// The generated completion, in real shells on a terminal.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROGRAM_PAGES } from '../../dist/cli/help/programs.js';
import { bashCompletion } from '../../dist/packaging/completion/bash.js';
import { zshCompletion } from '../../dist/packaging/completion/zsh.js';
import { testWith } from '../support/needs.js';
import { start, tempFolder } from '../support/programs.js';

const scripts = tempFolder();
for (const page of PROGRAM_PAGES) {
  writeFileSync(join(scripts, `${page.name}.bash`), bashCompletion(page));
  writeFileSync(join(scripts, `_${page.name}`), zshCompletion(page));
}
const cwd = tempFolder();
writeFileSync(join(cwd, 'plan.toml'), '');
writeFileSync(join(cwd, 'restored.txt'), '');
mkdirSync(join(cwd, 'restore-here'));

/** Each line as typed, and what the tab key makes of it. */
const COMPLETIONS = {
  'tapewire rest': 'tapewire restore',
  'tapewire restore --reb': 'tapewire restore --rebuild-catalog',
  'tapewire backup --plan pl': 'tapewire backup --plan plan.toml',
  'tapewire backup --plan=pl': 'tapewire backup --plan=plan.toml',
  'tapewire backup --level pl': 'tapewire backup --level pl',
  'tapewire restore --to res': 'tapewire restore --to restore-here',
  'tapewire tape giv': 'tapewire tape give-back',
  'tapewire tape load --kee': 'tapewire tape load --keep-stack',
  'tapewire tape -f x load --keep': 'tapewire tape -f x load --keep-stack',
  'tapewire mt -f x stat': 'tapewire mt -f x status',
  'tapewire tar -c --one-f': 'tapewire tar -c --one-file-system',
  'tapewire tar -cf a.tar pl': 'tapewire tar -cf a.tar plan.toml',
  'tapewire run cp': 'tapewire run cpio',
  'tapewire run ./pl': 'tapewire run ./plan.toml',
  'tapewire run --dialect sol': 'tapewire run --dialect solaris',
  'tapewire help ver': 'tapewire help verify',
  'tapewire-rmt --right=app': 'tapewire-rmt --right=append',
  'tapewire-rsh --ver': 'tapewire-rsh --version',
};

const SHELLS = {
  bash: { command: 'bash --norc -i', setUp: `for script in ${scripts}/*.bash; do . "$script"; done` },
  zsh: { command: 'zsh -f -i', setUp: `bindkey -e; fpath=(${scripts} $fpath); autoload compinit; compinit -uD` },
};

/** Stand-ins for the programs note each line that is entered. */
async function completedLines({ command, setUp }) {
  const log = join(tempFolder(), 'lines');
  const standIns = PROGRAM_PAGES.map(({ name }) => `${name}() { echo ${name} "$@" >>${log}; }`);
  const env = { TERM: 'xterm', HISTFILE: '/dev/null', INPUTRC: '/dev/null' };
  const shell = start('script', ['-qec', command, '/dev/null'], { cwd, env, input: null });
  const typed = Object.keys(COMPLETIONS).map((line) => `${line}\t`);
  for (const [number, line] of [setUp, ...standIns, ...typed].entries()) {
    shell.child.stdin.write(`${line}\necho done-$((${number}))\n`);
    await shell.waitFor(new RegExp(`done-${number}\r\n`));
  }
  shell.child.stdin.write('exit\n');
  await shell.done;
  return readFileSync(log, 'utf8').trim().split('\n');
}

for (const [name, shell] of Object.entries(SHELLS)) {
  testWith(name, 'script')(`${name} completes commands, options and their values`, async (t) => {
    const lines = await completedLines(shell);
    // Only bash keeps the slash behind a folder.
    const withoutSlashes = lines.map((line) => line.replace(/\/$/, ''));
    t.deepEqual(withoutSlashes, Object.values(COMPLETIONS));
  });
}
