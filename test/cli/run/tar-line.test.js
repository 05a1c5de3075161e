import test from 'ava';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { tarOptionSpelled } from '../../../dist/cli/run/tar-options.js';
import { testWith } from '../../support/needs.js';
import { succeed } from '../../support/programs.js';

const testWithTar = testWith('tar');
const fromTar = (flag) => succeed('tar', [flag], { env: { LC_ALL: 'C', TAR_OPTIONS: '' } });

function commandOf(line, variable = '') {
  process.env.TAR_OPTIONS = variable;
  return stockCommand('tar', line.split(' '));
}
test.afterEach.always(() => delete process.env.TAR_OPTIONS);

testWithTar('the table has every option of tar --usage, and knows which need a value', async (t) => {
  const usage = await fromTar('--usage');
  const bare = [.../\[-(\w+\??)\]/.exec(usage)[1]].map((letter) => [`-${letter}`, false]);
  const others = [...usage.matchAll(/\[(-\w(?= )|--\w[\w-]+)([ =]?)/g)].map(([, name, sign]) => [name, sign !== '']);
  t.true(others.length > 150);
  for (const [name, needsValue] of [...bare, ...others]) t.is(tarOptionSpelled(name)?.needsValue, needsValue, name);
});

testWithTar('spellings that share a line of tar --help are one option', async (t) => {
  const lines = (await fromTar('--help')).match(/^ {2,6}-[\w-]+(=\S+)?(, -[\w-]+(=[\w-]+)?)+/gm);
  t.true(lines.length > 40);
  for (const line of lines) {
    const names = line.match(/(?<= )-[\w-]+/g).map((spelling) => tarOptionSpelled(spelling).name);
    t.is(new Set(names).size, 1, line);
  }
});

testWithTar('the snapshot is found in every spelling of its option', (t) => {
  const lines = ['-cg s', '-cgs', 'cfgb a s 1', 'gcf s a', '-c --listed-incremental=s', '--cr --listed s'];
  lines.push('-cfg -g s', '-c -g other -g s', '-c --exclude -- -g s', '-c --occurrence -g s -- -g name');
  for (const line of lines) t.is(commandOf(line).snapshot.path, 's', line);
});

testWithTar('a value or a name is never taken for an option', (t) => {
  for (const line of ['-c --exclude -gs', '-cf -g s', 'cV -g s', '-c -- -g s', '-c gs', '-x -g s']) {
    t.is(commandOf(line).snapshot, undefined, line);
  }
  t.false(commandOf('-c --label --remove-files').settings.removesFiles);
});

testWithTar('options are found in TAR_OPTIONS, and the command line wins', (t) => {
  for (const variable of [`-v --listed-incremental='a b'`, '-g a\\ b', '-g "a b"']) {
    t.is(commandOf('-c', variable).snapshot.path, 'a b', variable);
  }
  t.is(commandOf('-c', '-g $HOME').snapshot.path, '$HOME');
  t.is(commandOf('-cg s', '-g \\x41').snapshot.path, 's');
  for (const variable of ['--remove-files', `'--remove-files'`, '--rem"ove"']) {
    t.true(commandOf('-c', variable).settings.removesFiles, variable);
  }
});

testWithTar("a backslash or a $ in another option's value in TAR_OPTIONS hides nothing", (t) => {
  for (const variable of [`--exclude='\\*.o'`, '--exclude \\x2d-remove-files', '--transform=s/a$/\\1/']) {
    t.like(commandOf('-c', variable).settings, { removesFiles: false, multiVolume: false }, variable);
  }
});

testWithTar('an escape in TAR_OPTIONS that could hide an option or the snapshot is refused', (t) => {
  for (const variable of ['--\\x72emove-files', '\\055-remove-files', '-v\\x4d', `-g 'a\\x41'`]) {
    t.throws(() => commandOf('-c', variable), { message: /TAR_OPTIONS has a backslash.*command line/ }, variable);
  }
});

testWithTar('an option that lacks its value is refused', (t) => {
  for (const line of ['-cf', 'cbf 1', '-c --file']) t.throws(() => commandOf(line), { message: /needs a value/ }, line);
});

testWithTar('--remove-files is refused with a compressor or with volumes, but only when tar writes', (t) => {
  for (const more of ['-z', '-j', '-J', '-Z', '-a', '--zst', '--lzip', '-I cat', '-M', '-L 10', '-F next']) {
    t.throws(() => commandOf(`-c --remove-files ${more}`), { message: /"tapewire tar --remove-files"/ }, more);
  }
  t.like(commandOf('-ca --no-auto-compress --remove-files').settings, { removesFiles: true, streamer: undefined });
  t.false(commandOf('-xz', '--remove-files').settings.removesFiles);
});
