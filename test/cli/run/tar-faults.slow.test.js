// Faults of GNU tar on a remote archive, which the relay mends or refuses.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { recordCountsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RSH, run, shellScript, TAPEWIRE, tempFile } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('tar', 'gzip', 'xz', 'openssl');
const CIPHER = 'openssl enc -aes-256-cbc -pbkdf2 -k secret';

async function filterOverOldFile(t, program) {
  const archive = tempFile('archive', 'older');
  const { env, sh } = await workshop(t, { files: [dirname(archive)] });
  const words = ['run', 'tar', '-cf', `localhost:${archive}`, '-I', program, 'big.bin'];
  return { archive, sh, ...(await run(TAPEWIRE, words, { env, cwd: plainTree(1) })) };
}

for (const [what, program, reason] of [
  ['encrypts', CIPHER, /pads a remote archive.*"tapewire tar -I"/],
  ['compresses and then encrypts', shellScript(`gzip | ${CIPHER}`), /"tapewire tar -I"/],
  ['gives nothing', shellScript('cat >/dev/null'), /gave no output/],
]) {
  test(`tar -c with a program that ${what} fails, and the old archive stays`, async (t) => {
    const { status, stderr, archive } = await filterOverOldFile(t, program);
    t.deepEqual([status, readFileSync(archive, 'latin1')], [2, 'older']);
    t.regex(stderr, reason);
  });
}

for (const [what, program] of [
  ['a compressor', 'xz -1'],
  ['a wrapper of a compressor', shellScript('exec gzip "$@"')],
]) {
  test(`tar -c with ${what} writes an archive that reads back`, async (t) => {
    const { status, archive, sh } = await filterOverOldFile(t, program);
    t.is(status, 0);
    t.is(await sh(`tapewire run tar -tf localhost:${archive} -I '${program}'`), 'big.bin\n');
  });
}

for (const [way, tar] of [
  ['run', 'tapewire run tar'],
  ['tapewire-rsh', `tar --rsh-command=${RSH}`],
]) {
  test(`after tar -cW through ${way}, the next archive is a file of its own`, async (t) => {
    const { server, sh } = await workshop(t);
    await sh(`${tar} -cW empty; ${tar} -cW empty; ${tar} -c empty`, plainTree(1));
    t.deepEqual(recordCountsOn(server.image()), [1, 1, 1, 0]);
  });
}
