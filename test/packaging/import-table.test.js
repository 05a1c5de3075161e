// The linter's import rule, against the table in docs/architecture.md.
import test from 'ava';
import { ESLint } from 'eslint';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import typescript from 'typescript-eslint';
import { ROOT } from '../support/programs.js';

// The files that are linted here do not exist, so they have no types.
const eslint = new ESLint({ cwd: ROOT, overrideConfig: typescript.configs.disableTypeChecked });
const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
const rows = [...page.matchAll(/^\| `(\w+)\/` \|.*\| ([^|]+) \|$/gm)];
const FOLDERS = rows.map(([, folder]) => folder);

/** Whether the linter lets the file import the path, which must be the same for a lazy import. */
async function mayImport(t, file, path) {
  const code = `import '${path}';\nawait import('${path}');\n`;
  const [{ messages }] = await eslint.lintText(code, { filePath: join(ROOT, file) });
  const rules = messages.map(({ ruleId }) => ruleId);
  if (rules.length > 0) t.deepEqual(rules, ['no-restricted-imports', 'no-restricted-syntax']);
  return rules.length === 0;
}

test('the table names every source folder', (t) => {
  const { include } = JSON.parse(readFileSync(join(ROOT, 'tsconfig.json'), 'utf8'));
  t.deepEqual(['index.ts', ...FOLDERS], include);
});

for (const [, folder, allowed] of rows) {
  test(`${folder}/ may import ${allowed}`, async (t) => {
    const isAbove = (other) => allowed === 'all of the above' && FOLDERS.indexOf(other) < FOLDERS.indexOf(folder);
    for (const other of FOLDERS.filter((name) => name !== folder)) {
      const isListed = isAbove(other) || allowed.includes(`\`${other}\``);
      t.is(await mayImport(t, `${folder}/deep/file.ts`, `../../${other}/file.js`), isListed, other);
    }
  });
}

test("no folder gets round the table by the package's entry points", async (t) => {
  for (const path of ['tapewire', 'tapewire/server', '../index.js']) {
    t.false(await mayImport(t, 'devices/file.ts', path), path);
  }
});

test('the tar codec may import only itself and shared/', async (t) => {
  for (const path of ['./block.js', '../../shared/text/names.js']) {
    t.true(await mayImport(t, 'archive/tar/file.ts', path), path);
  }
  for (const path of ['../reporter.js', '../../client/copy.js', 'node:fs']) {
    t.false(await mayImport(t, 'archive/tar/file.ts', path), path);
  }
});

test('the rmt codec may import nothing that does I/O', async (t) => {
  t.false(await mayImport(t, 'protocol/file.ts', 'node:net'));
});
