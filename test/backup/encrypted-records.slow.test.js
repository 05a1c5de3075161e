// Segments and chunks have fixed sizes, which the tape's records need not share.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { encryptTo, newKey, restoreAndCompare, WHOLE, writeRandomFiles } from '../support/encrypted-site.js';
import { filesOn } from '../support/images.js';
import { rotatingSite } from '../support/rotating-site.js';

for (const factor of [1, 20, 2048]) {
  test.serial(`with a blocking factor of ${factor}, encrypted levels span tapes, verify and restore`, async (t) => {
    const key = await newKey();
    const withKey = `--key-file ${key.file}`;
    const site = await rotatingSite([], []);
    await site.ok(`tape create P1 P2 P3 P4 P5 P6 --capacity ${factor === 2048 ? '3M' : '2M'}`);
    const basics = ['tape = "/dev/nrmt0"', 'tapes = "P*"', 'folders = ["../src"]', 'catalog = "../catalog"'];
    const lines = [`blocking-factor = ${factor}`, 'verify = true', encryptTo(key)];
    writeFileSync(site.planFile, [...basics, ...lines].join('\n'));
    writeRandomFiles(site.source, 35);
    t.deepEqual((await site.backUp()).tapes, ['P1', 'P2']);
    t.deepEqual([...new Set(filesOn(site.image('P1'))[0].map(({ length }) => length))], [factor * 512]);
    writeFileSync(join(site.source, 'added'), 'new');
    t.like(await site.backUp(), { level: 1 });
    const { status, missing, wrong } = await restoreAndCompare(site, withKey, join(site.source, 'file-130'));
    t.deepEqual({ status, wrong, isMissing: missing.includes('file-130') }, { status: 0, wrong: [], isMissing: false });
    rmSync(join(site.cwd, 'catalog'), { recursive: true });
    await site.ok(`restore --rebuild-catalog ${withKey}`);
    await site.ok('verify --all');
    t.like(await restoreAndCompare(site, withKey), WHOLE);
  });
}
