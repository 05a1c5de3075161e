// The source files that the speed cases share.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash } from '../../test/support/programs.js';
import { seeded } from '../../test/support/random.js';
import { MIB, ramFolder } from './measure.js';

/** A folder on the RAM disk with one file of random bytes for each size, named by its MiB. */
export async function sourceFiles(...mebibytes) {
  const folder = ramFolder();
  for (const size of mebibytes) await bash(`head -c ${size * MIB} /dev/urandom >${folder}/${size}`);
  return folder;
}

/** A folder on the RAM disk with `count` files of `size` bytes, a hundred to a subfolder. */
export function smallFiles(count, size) {
  const root = ramFolder();
  const content = seeded(1).bytes(size);
  for (let i = 0; i < count; i++) {
    const folder = join(root, `folder-${Math.floor(i / 100)}`);
    if (i % 100 === 0) mkdirSync(folder);
    writeFileSync(join(folder, `file-${i}.txt`), content);
  }
  return root;
}

/** A folder on the RAM disk with this machine's own headers, compiler and programs. */
export async function realFiles() {
  const root = ramFolder();
  await bash(`cp -a /usr/include /usr/lib/gcc /usr/bin ${root}`);
  return root;
}
