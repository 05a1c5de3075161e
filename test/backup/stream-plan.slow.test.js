// The plan's [[streams]], and the entries of "files" that have to be streams.
import test from 'ava';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { localSite, testAsRoot } from '../support/local-site.js';
import { DUMP, streamSite, streamTables } from '../support/stream-site.js';

const named = (...names) => names.flatMap((name) => streamTables({ [name]: 'true' }));

const MISTAKES = [
  [['[streams]', 'name = "a"', 'command = "true"'], /two pairs of brackets/],
  [['[[streams]]', 'name = "a"'], /command/],
  [['[[streams]]', 'command = "true"'], /name/],
  [streamTables({ a: ' ' }), /expected a shell command/],
  [['[[streams]]', 'name = "a"', 'command = ["pg_dumpall"]'], /command/],
  [[...named('a'), 'verify = true'], /verify/],
  ...['', '/', '../a', 'a/../b', 'a//b', 'a/', 'a/.', 'a\nb', 'a\\b'].map((name) => [
    named(name),
    /the path of a file/,
  ]),
  [named('*.sql'), /cannot have \*/],
  [named('db1:/all.sql'), /cannot start with a host/],
  [named('é'.repeat(45)), /up to 88 bytes/],
  [named('a', '/a'), /the same name/],
  [named('a/b', 'a'), /the folder of another/],
];

test.serial('a mistake in [[streams]] is refused, and named', (t) => {
  const { savePlan, planFile } = localSite();
  for (const [lines, message] of MISTAKES) {
    savePlan(lines);
    t.throws(() => readPlan(planFile), { message }, lines.join('\n'));
  }
});

test.serial('names lose a leading slash, and may start alike', (t) => {
  const { planFile } = localSite(named('/db/a', './db/ab', 'db.sql'));
  t.deepEqual(
    readPlan(planFile).streams.map(({ name }) => name),
    ['db/a', 'db/ab', 'db.sql'],
  );
});

test.serial('a dry run runs no command, and counts a stream with its last size', async (t) => {
  const site = await streamSite('plain', { folders: [] });
  site.plan({ [DUMP]: 'head -c 2000000 /dev/zero' });
  await site.backUp();
  site.plan({ [DUMP]: 'touch ran' });
  t.regex(await site.ok('backup --list'), /^db\/all.sql\n.*db\/all.sql: 1 file, 1.9 MiB/s);
  t.false(existsSync(join(site.home, 'ran')));
});

async function refuses(t, file, setUp, kind) {
  const { cwd, script } = localSite([`files = ["${file}"]`]);
  const { status, stderr } = await script(`${setUp}; echo data | tapewire backup`);
  t.is(status, 2);
  t.regex(stderr, new RegExp(`is ${kind}.*\\[\\[streams\\]\\]. Nothing was written`));
  t.false(existsSync(join(cwd, 't.tap')));
}

test.serial('a FIFO in "files" is refused', refuses, '../fifo', 'mkfifo fifo', 'a FIFO');
test.serial('a link to a FIFO in "files" is refused', refuses, '../link', 'mkfifo fifo; ln -s fifo link', 'a FIFO');
test.serial('/dev/stdin in "files" is refused', refuses, '/dev/stdin', 'true', 'a FIFO or a pipe');
// No driver has this number, and the node is never opened.
testAsRoot('mknod')('a block device in "files" is refused', refuses, '../disk', 'mknod disk b 240 0', 'a block device');

test.serial('a FIFO that only a wildcard matches is left out with a warning', async (t) => {
  const { cwd, script, attempt, ok } = localSite(['files = ["../loose*"]']);
  await script('mkfifo loose-fifo');
  writeFileSync(join(cwd, 'loose-file'), 'file');
  const { status, stderr } = await attempt('backup');
  t.is(status, 0);
  t.regex(stderr, /warning: .* also matches FIFOs, which it leaves out: .*loose-fifo/);
  t.is(await ok(`restore --stdout ${cwd}/loose-file`), 'file');
});
