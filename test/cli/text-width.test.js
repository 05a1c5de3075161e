import test from 'ava';
import { table } from '../../dist/cli/table.js';
import { truncatedStart } from '../../dist/cli/text-width.js';
import { RMT, RSH, run, TAPEWIRE, tempPath } from '../support/programs.js';

test('a table lines up wide characters, emoji and combining accents', (t) => {
  const rows = ['NAME', '日本語', '📼', 'cafe\u0301'].map((name) => [name, '|']);
  t.deepEqual(table(rows), ['NAME    |', '日本語  |', '📼      |', 'cafe\u0301    |']);
});

test('a name that is too wide for the progress bar keeps its end', (t) => {
  t.is(truncatedStart('home/me', 7), 'home/me');
  t.is(truncatedStart('home/me', 5), '…e/me');
  t.is(truncatedStart('home/日本語', 6), '…本語');
  t.is(truncatedStart('home/日本語', 7), '…日本語');
  for (const columns of [1, 0, -5]) t.is(truncatedStart('home/me', columns), '');
});

test('the programs load the packages for widths only when they need them', async (t) => {
  const loadsThem = async (program, words) => {
    const { status, stderr } = await run(program, words, { env: { NODE_DEBUG: 'module' }, input: '' });
    t.is(status, 0);
    return /string-width|wrap-ansi/.test(stderr);
  };
  t.true(await loadsThem(RMT, ['--help']));
  t.false(await loadsThem(RMT, []));
  t.false(await loadsThem(RSH, ['localhost', 'uname']));
  t.false(await loadsThem(TAPEWIRE, ['tar', '-cvf', tempPath('a.tar'), RMT]));
});
