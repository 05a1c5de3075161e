// --overwrite takes only the tape that was in the drive when it was typed. Here on-start stands for another job.
import test from 'ava';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { Drive } from '../../dist/archive/drive/drive.js';
import { withDevice } from '../support/devices.js';
import { MARK, record } from '../support/images.js';
import { TAPEWIRE } from '../support/programs.js';
import { rotatingSite } from '../support/rotating-site.js';

const PRECIOUS = Buffer.concat([record('precious'), MARK]);
const OVERWRITE = { level: 0, overwrite: true };

/** A plan with no pool. Its tapes A and B hold another program's data, and `stack` is loaded. */
async function siteWithUsedTapes(t, stack = ['A']) {
  const site = await rotatingSite([], ['A', 'B']);
  const changer = await openChanger('/dev/nrmt0', site.options);
  t.teardown(() => changer.close());
  for (const name of ['A', 'B']) writeFileSync(site.image(name), PRECIOUS);
  await changer.load(stack);
  const meanwhile = (words) => site.savePlan([`on-start = '${TAPEWIRE} ${words} --data ${site.options.dataFolder}'`]);
  return { ...site, changer, meanwhile, isUntouched: (name) => site.content(name).equals(PRECIOUS) };
}

test.serial('the offered tape is fetched back when another has been loaded meanwhile', async (t) => {
  const site = await siteWithUsedTapes(t);
  site.meanwhile('tape load B');
  t.deepEqual((await site.backUp(OVERWRITE)).tapes, ['A']);
  t.false(site.content('A').includes('precious'));
  t.true(site.isUntouched('B'));
});

test.serial('the tape that has taken the place of the offered one is not overwritten', async (t) => {
  const site = await siteWithUsedTapes(t);
  site.meanwhile(`tape load B --data ${site.options.dataFolder} && ${TAPEWIRE} tape delete A`);
  const message = /the tape B is not the one that was in the drive at the start.*Nothing was overwritten/;
  await t.throwsAsync(site.backUp(OVERWRITE), { code: 'ERR_NO_TAPE', message });
  t.true(site.isUntouched('B'));
});

test.serial('the next tape of the stack is added to, and not overwritten', async (t) => {
  const site = await siteWithUsedTapes(t, ['A', 'B']);
  writeFileSync(join(site.source, 'big'), Buffer.alloc(350_000, 'x'));
  t.deepEqual((await site.backUp(OVERWRITE)).tapes, ['A', 'B']);
  t.false(site.content('A').includes('precious'));
  t.deepEqual(site.content('B').subarray(0, PRECIOUS.length), PRECIOUS);
});

test.serial('an empty drive offers no tape, whatever is loaded later', async (t) => {
  const site = await siteWithUsedTapes(t);
  await site.changer.unload();
  site.meanwhile('tape load B');
  await t.throwsAsync(site.backUp(OVERWRITE), { code: 'ERR_NO_TAPE', message: /the drive holds no tape of yours/ });
  t.true(site.isUntouched('B'));
});

test.serial('a drive that is in use offers no tape, and is not waited for', async (t) => {
  const site = await siteWithUsedTapes(t);
  await withDevice('/dev/nrmt0', { dataFolder: site.options.dataFolder }, () =>
    t.throwsAsync(site.backUp(OVERWRITE), { code: 'ERR_NO_TAPE', message: /its tape may be another job's/ }),
  );
  t.true(site.isUntouched('A'));
});

test.serial('a backup that another plan has added meanwhile saves the offered tape', async (t) => {
  const site = await siteWithUsedTapes(t);
  const other = join(site.cwd, 'other.toml');
  writeFileSync(other, 'name = "other"\ntape = "/dev/nrmt0"\nfolders = ["src"]\ncatalog = "other"');
  site.meanwhile(`backup --plan ${other} >/dev/null 2>&1`);
  const message = /another job has added a backup to the tape A meanwhile/;
  await t.throwsAsync(site.backUp(OVERWRITE), { code: 'ERR_NO_TAPE', message });
  t.like(await site.attempt(`verify --plan ${other}`), { status: 0 });
});

test.serial('a tape that another job finishes writing while the open waits is not offered', async (t) => {
  const site = await siteWithUsedTapes(t);
  const { openAtOnce } = Drive.prototype;
  t.teardown(() => Object.assign(Drive.prototype, { openAtOnce }));
  Drive.prototype.openAtOnce = async function (...given) {
    await withDevice('/dev/nrmt0', { dataFolder: site.options.dataFolder, access: 'write' }, async (device) => {
      await device.operate('eod');
      await device.write(Buffer.from('just added'));
    });
    return openAtOnce.apply(this, given);
  };
  await t.throwsAsync(site.backUp(OVERWRITE), { code: 'ERR_NO_TAPE', message: /its tape may be another job's/ });
  t.true(site.content('A').includes('just added'));
});
