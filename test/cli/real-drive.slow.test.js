import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { guestTest, inGuest } from '../support/guest.js';
import { ROOT, succeed, tempFolder } from '../support/programs.js';
import { plainTree } from '../support/trees.js';

const test = guestTest('dump', 'restore', 'mke2fs', 'tar', 'curl', 'rmt-tar', 'rmt-dump');

async function checksPassed(part = '') {
  const source = plainTree(1, 2_000_000);
  const image = join(tempFolder(), 'fs.img');
  writeFileSync(image, '');
  await succeed('mke2fs', ['-q', '-t', 'ext2', '-d', source, image, '8M']);
  const output = await inGuest(`SOURCE=${source} IMAGE=${image} ROOT=${ROOT} bash test/guest/programs.sh ${part}`);
  return output.match(/^passed: .*/gm);
}

test('dump, restore, tar -M and mt on the real driver', async (t) => {
  t.deepEqual(await checksPassed(), [
    'passed: dump and restore',
    'passed: tar -M across a real end of tape',
    'passed: tapewire run tar -M across a real end of tape',
    'passed: tapewire tar -M across a real end of tape',
    'passed: reading ahead leaves no trace',
    "passed: the driver's settings",
    'passed: mt and map through rmt-tar',
    'passed: mt and map through rmt-dump',
  ]);
});

test('dump -u, tar --remove-files and tar -cW lose nothing on the real driver', async (t) => {
  t.deepEqual(await checksPassed('guards'), [
    'passed: dump -u records only what is stored',
    'passed: tar --remove-files is refused on a real drive',
    'passed: tar -cW leaves the head behind its filemark',
  ]);
});
