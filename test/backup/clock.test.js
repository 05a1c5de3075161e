import test from 'ava';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { restoreAfresh } from '../support/backup-site.js';
import { localSite } from '../support/local-site.js';
import { withClock } from '../support/mishaps/world.js';

const DAY = 86_400_000;

function backUpWithSkew({ planFile }, level, skew) {
  return withClock(skew, () => runBackup(readPlan(planFile), { level }));
}

async function restoredText(site, ...words) {
  return readFileSync(join((await restoreAfresh(site, ...words)).tree, 'a'), 'utf8');
}

test.serial('a run after one with a fast clock has its true date, and is the latest', async (t) => {
  const site = localSite();
  await backUpWithSkew(site, 0, 60 * DAY);
  writeFileSync(join(site.source, 'a'), 'second');
  const { stdout, stderr } = await site.attempt('backup --level 1');
  t.regex(stdout, /2 members.*\n.*level 1/);
  t.regex(stderr, /is dated in the future/);
  t.is(await restoredText(site, '--at', 'now'), 'second');
  t.is(await restoredText(site), 'second');
});

test.serial('a run with a slow clock is the latest too', async (t) => {
  const site = localSite();
  await site.ok('backup --level 0');
  writeFileSync(join(site.source, 'a'), 'second');
  await backUpWithSkew(site, 1, -400 * DAY);
  t.is(await restoredText(site), 'second');
});

test.serial('a rebuild orders runs by their places on the tape, whatever their dates', async (t) => {
  const site = localSite();
  await backUpWithSkew(site, 0, 60 * DAY);
  rmSync(join(site.cwd, 'catalog'), { recursive: true });
  writeFileSync(join(site.source, 'a'), 'second');
  await site.ok('backup --level 0');
  await site.ok('restore --rebuild-catalog');
  t.is(await restoredText(site), 'second');
});

test.serial('--at warns when a wrong date may hide the run that was meant', async (t) => {
  const site = localSite();
  await site.ok('backup --level 0');
  await backUpWithSkew(site, 1, 60 * DAY);
  t.regex((await site.attempt('restore --list --at now')).stderr, /was dated by a wrong clock/);
});
