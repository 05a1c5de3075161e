import test from 'ava';
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { pageAndAllBelow } from '../../dist/cli/help/page.js';
import { PROGRAM_PAGES } from '../../dist/cli/help/programs.js';
import { readSettingsFile } from '../../dist/server/settings/file.js';
import { SETTINGS } from '../../dist/server/settings/table.js';
import { serveInProcess } from '../support/in-process.js';
import { blocksOf, textOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { bash, ROOT, run, succeed, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { plainTree } from '../support/trees.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

testWith('tar')('every example of the library fits its types, and runs as it is printed', async (t) => {
  const server = await serveInProcess(t);
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/tapewire'));
  await bash(
    `echo '{"type":"module"}' >package.json; cp -a ${plainTree(1)} photos; mkdir restored; echo data >dump.sql`,
    { cwd },
  );
  writeFileSync(join(cwd, 'backup.toml'), 'tape = "photos.tap"\nfolders = ["photos"]\ncatalog = "catalog"');
  const examples = PAGES.flatMap((page) => blocksOf(page, '[jt]s'));
  t.true(examples.length > 4);
  const files = examples.map((_, i) => `${i}.ts`);
  for (const [i, code] of examples.entries()) {
    for (const suffix of ['ts', 'mjs']) writeFileSync(join(cwd, `${i}.${suffix}`), code);
  }
  await succeed(
    join(ROOT, 'node_modules/.bin/tsc'),
    ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', ...files],
    { cwd },
  );
  for (const [i, code] of examples.entries()) {
    // The test servers have tests of their own.
    if (code.includes('tapewire/testing')) continue;
    const { status, stderr } = await run(process.execPath, [`${i}.mjs`], { cwd, env: server.env() });
    t.is(status, 0, `${code}\n${stderr}`);
  }
});

/** The README's lines are relative to the clone, and the server's are absolute. */
const withoutPaths = (lines) =>
  lines
    .replaceAll(`-C ${ROOT}/ `, '')
    .replaceAll(`${ROOT}/README.md`, 'README.md')
    .replaceAll(/^(export \w+)=.*/gm, '$1');

testWith('tar')('the README has the lines that the server prints, and they restore a file', async (t) => {
  const server = await serve(t);
  const [printed] = await server.waitFor(/^ {2}export .*restored whole\n/ms);
  const example = blocksOf('README.md', 'sh')[2];
  t.is(withoutPaths(printed.replaceAll(/^ +/gm, '')), withoutPaths(example));
  const script = example
    .replace('tcp://127.0.0.1:7420', server.urls.tcp)
    .replace('~/.local/share/tapewire', server.data);
  t.regex(await bash(script, { cwd: ROOT, env: { TMPDIR: tempFolder() } }), /restored whole\n$/);
});

function anchorsOf(page) {
  const headings = [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\w -]/g, '').replaceAll(' ', '-'));
}

test('links lead to a file, and to a heading in it', (t) => {
  for (const page of PAGES) {
    for (const [, file, anchor] of textOf(page).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g)) {
      const target = file === '' ? page : join(dirname(page), file);
      t.true(existsSync(join(ROOT, target)), `${page}: ${file}`);
      if (anchor) t.true(anchorsOf(target).includes(anchor), `${page}: ${file}#${anchor}`);
    }
  }
});

test('the source files that the manual points to exist', (t) => {
  const paths = PAGES.flatMap((page) => textOf(page).match(/(?<=`)[\w-]+\/[\w/.-]+\.[jt]s(?=`)/g) ?? []);
  const missing = paths.filter((path) => !existsSync(join(ROOT, path)));
  t.true(paths.includes('backup/records/run.ts'));
  t.deepEqual(missing, []);
});

test('the README and the help name only pages that exist, and the README names them all', (t) => {
  for (const page of PAGES.slice(1)) t.true(textOf('README.md').includes(`](${page})`), page);
  for (const { manual } of PROGRAM_PAGES.flatMap(pageAndAllBelow)) {
    if (manual) t.true(PAGES.includes(`docs/${manual}`), manual);
  }
});

test('every setting is described', (t) => {
  for (const key of Object.keys(SETTINGS)) t.true(textOf('docs/server.md').includes(`\`${key}\``), key);
});

test('the example settings are valid', (t) => {
  t.like(readSettingsFile(join(ROOT, 'deploy/server.toml')), { users: [{ name: 'web1', right: 'append' }] });
});

test('the example backup plan is valid', (t) => {
  t.like(readPlan(join(ROOT, 'deploy/backup.toml')), { name: 'web1', blockingFactor: 512 });
});
