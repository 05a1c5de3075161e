import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundlePrograms } from '../../scripts/bundle.js';
import { ROOT, TAPEWIRE, tempFolder } from '../../test/support/programs.js';

/** Gives `tapewire` as it is, and in a copy of the build where one module has `replacement` in place of `text`. */
export async function withAndWithout(module, text, replacement) {
  const copy = tempFolder();
  for (const name of ['bin', 'dist', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const path = join(copy, 'dist', module);
  const code = readFileSync(path, 'utf8');
  if (!code.includes(text)) throw new Error(`${module} no longer holds "${text}"; correct the benchmark`);
  writeFileSync(path, code.replace(text, replacement));
  await bundlePrograms(copy);
  return { kept: TAPEWIRE, removed: join(copy, 'bin/tapewire') };
}

/** Gives the results of `work` for each of the two, under the same names. */
export async function forBoth(pair, work) {
  return { kept: await work(pair.kept), removed: await work(pair.removed) };
}
