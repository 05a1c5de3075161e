import test from 'ava';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { readSettingsFile } from '../../dist/server/settings/file.js';
import { SETTINGS } from '../../dist/server/settings/table.js';
import { serveInProcess } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { bash, ROOT, run, succeed, tempFile, tempFolder } from '../support/programs.js';
import { plainTree } from '../support/trees.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocksOf = (page, language) =>
  [...textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);

testWith('tar')('every TypeScript example compiles and runs', async (t) => {
  const server = await serveInProcess(t);
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/tapewire'));
  await bash(
    `echo '{"type":"module"}' >package.json; cp -a ${plainTree(1)} photos; mkdir restored; echo data >dump.sql`,
    { cwd },
  );
  writeFileSync(join(cwd, 'backup.toml'), 'tape = "photos.tap"\nfolders = ["photos"]\ncatalog = "catalog"');
  const examples = PAGES.flatMap((page) => blocksOf(page, 'ts'));
  t.true(examples.length > 4);
  const files = examples.map((_, i) => `${i}.ts`);
  for (const [i, code] of examples.entries()) writeFileSync(join(cwd, files[i]), code);
  await succeed(
    join(ROOT, 'node_modules/.bin/tsc'),
    ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', ...files],
    { cwd },
  );
  for (const [i, code] of examples.entries()) {
    // The container's own test starts one.
    if (code.includes('new TapeServerContainer')) continue;
    const { status, stderr } = await run(process.execPath, [`${i}.js`], { cwd, env: server.env() });
    t.is(status, 0, `${code}\n${stderr}`);
  }
});

testWith('tar')("the README's first screen ends in a restored backup", async (t) => {
  const server = await serveInProcess(t);
  const script = blocksOf('README.md', 'sh')[1]
    .replace('tcp://127.0.0.1:7420', server.urls.tcp)
    .replace('~/.local/share/tapewire', server.data)
    .replaceAll('/tmp/restored', tempFolder());
  t.regex(await bash(script, { cwd: ROOT }), /restored whole\n$/);
});

test('links lead somewhere', (t) => {
  for (const page of PAGES) {
    for (const [, link] of textOf(page).matchAll(/\]\(([^):#]+)[#)]/g)) {
      t.true(existsSync(join(ROOT, dirname(page), link)), `${page}: ${link}`);
    }
  }
});

test('every setting is described', (t) => {
  for (const key of Object.keys(SETTINGS)) t.true(textOf('docs/server.md').includes(`\`${key}\``), key);
});

test('the example settings are valid', (t) => {
  t.like(readSettingsFile(join(ROOT, 'deploy/server.toml')), { users: [{ name: 'web1', right: 'append' }] });
});

test('the example backup plans are valid', (t) => {
  const [unattended] = blocksOf('docs/unattended.md', 'toml');
  t.like(readPlan(tempFile('plan.toml', unattended)), { keep: { months: 12 }, hostFolders: [{ host: 'db1' }] });
  t.like(readPlan(join(ROOT, 'deploy/backup.toml')), { name: 'web1', blockingFactor: 512 });
});
