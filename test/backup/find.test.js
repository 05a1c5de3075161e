import test from 'ava';
import { linkSync, mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runIdsIn } from '../support/backup-site.js';
import { localSite } from '../support/local-site.js';
import { oncePerFile } from '../support/once-per-file.js';

const twoLevels = oncePerFile(async () => {
  const site = localSite();
  const at = (name) => join(site.source, name);
  mkdirSync(at('docs'));
  for (const name of ['docs/report.odt', 'docs/old-report.odt', 'x[1]', 'x1', 'line\nbreak']) {
    writeFileSync(at(name), '12345');
  }
  linkSync(at('x[1]'), at('z-link'));
  writeFileSync(Buffer.from(at('caf\xe9'), 'latin1'), '');
  utimesSync(at('docs/report.odt'), 0, new Date(2020, 0, 2, 3, 4, 5));
  await site.ok('backup --level 0');
  writeFileSync(at('docs/report.odt'), '1234567');
  await site.ok('backup --level 1');
  return site;
});

const rowsOf = (text) =>
  text
    .split('\n')
    .slice(1, -1)
    .map((line) => line.trim().split(/ {2,}/));

test.serial('a bare file name gives every version, with its size, time, run and tape', async (t) => {
  const { source, ok } = await twoLevels();
  const [first, second] = runIdsIn(await ok('restore --backups'));
  const [older, newer, ...others] = rowsOf(await ok('find report.odt'));
  t.deepEqual(older, ['5', '2020-01-02 03:04:05', first, 't', `${source}/docs/report.odt`]);
  t.deepEqual([newer[0], newer[2], others], ['7', second, []]);
});

const MATCHES = {
  '*.odt': ['docs/old-report.odt', 'docs/report.odt', 'docs/report.odt'],
  'docs/old*': ['docs/old-report.odt'],
  'x[1]': ['x1', 'x[1]'],
  'line\\nbreak': ['line\\nbreak'],
  'line?break': ['line\\nbreak'],
};

for (const [pattern, names] of Object.entries(MATCHES)) {
  test.serial(`"${pattern}" matches ${names.join(', ')}`, async (t) => {
    const { source, ok } = await twoLevels();
    const found = rowsOf(await ok(`find ${pattern}`)).map((row) => row.at(-1).slice(source.length + 1));
    t.deepEqual(found, names);
  });
}

for (const name of ['x[1]', 'line\\nbreak', 'caf\\351']) {
  test.serial(`a restore of the path ${name}, as find prints it, takes that file alone`, async (t) => {
    const { source, ok } = await twoLevels();
    t.is(await ok(`restore --list ${source}/${name}`), `${source.slice(1)}/${name}\n`);
  });
}

test.serial('a leading slash starts at the root', async (t) => {
  const { source, attempt } = await twoLevels();
  t.like(await attempt(`find ${source}/a`), { status: 0 });
  t.like(await attempt('find /src/a'), { status: 1, stdout: '' });
});

test.serial('a hard link has the size of its file', async (t) => {
  const { ok } = await twoLevels();
  t.is(rowsOf(await ok('find z-link'))[0][0], '5');
});
