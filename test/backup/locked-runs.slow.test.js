// What the catalog makes of encrypted backups that it cannot open.
import test from 'ava';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { changeImage, encryptedSite, encryptTo, newKey, restoreAndCompare, WHOLE } from '../support/encrypted-site.js';

const idsIn = ({ catalog }) => readdirSync(catalog).filter((name) => /^\d{8}T/.test(name));

function replaceIn(file, from, to) {
  writeFileSync(file, readFileSync(file, 'utf8').replace(from, to));
}

/** Has a backup under each of two keys, and a catalog that was rebuilt with the first key alone. */
async function siteWithLockedRun(t) {
  const site = await encryptedSite();
  const later = await newKey();
  await site.ok('backup');
  replaceIn(site.planFile, encryptTo(site.key), encryptTo(later));
  writeFileSync(join(site.source, 'new'), 'only in the later backup');
  await site.ok('backup');
  const ids = idsIn(site);
  site.loseCatalog();
  t.is((await site.attempt(`restore --rebuild-catalog ${site.withKey}`)).status, 2);
  return { ...site, later, ids };
}

test.serial('an older backup does not pass for the latest, which a rebuild had no key for', async (t) => {
  const site = await siteWithLockedRun(t);
  const [older, latest] = site.ids;
  for (const { status, stderr } of [await restoreAndCompare(site, site.withKey), await site.attempt('verify')]) {
    t.is(status, 2);
    t.regex(stderr, new RegExp(`${latest} is not in the catalog, as the rebuild lacked its key.*--at ${older}`));
  }
  t.like(await restoreAndCompare(site, site.withKey, `--at ${older}`), { status: 0, missing: ['new'] });
  await site.ok(`restore --rebuild-catalog --key-file ${site.later.file}`);
  t.like(await restoreAndCompare(site, `--key-file ${site.later.file}`), WHOLE);
});

test.serial('a second rebuild that cannot read the latest backup does not let the older one pass for it', async (t) => {
  const site = await siteWithLockedRun(t);
  changeImage(site.image, (files) => files.splice(2, 2, [files[2][0].fill(0, 512)]));
  t.not((await site.attempt(`restore --rebuild-catalog ${site.withKey}`)).status, 0);
  const { status, stderr } = await restoreAndCompare(site, site.withKey);
  t.is(status, 2);
  t.regex(stderr, new RegExp(`${site.ids[1]} is not in the catalog`));
});

test.serial('after a rebuild without the key, a plan without encrypt-to stops until that is confirmed', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  replaceIn(site.planFile, encryptTo(site.key), '');
  site.loseCatalog();
  t.is((await site.attempt('restore --rebuild-catalog')).status, 2);
  const before = readFileSync(site.image);
  const { status, stderr } = await site.attempt('backup');
  t.is(status, 2);
  t.regex(stderr, /was encrypted, and the plan has no encrypt-to/);
  t.true(readFileSync(site.image).equals(before));
  await site.ok('backup --stop-encrypting');
  await site.ok('backup');
  t.like(await restoreAndCompare(site), WHOLE);
});

test.serial('a changed age header in the catalog is called that, and no wrong key or damaged tape', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  const folder = join(site.catalog, idsIn(site)[0]);
  const flip = (_, start, letter) => start + (letter === 'A' ? 'B' : 'A');
  replaceIn(join(folder, 'run.json'), /("ageHeader": ".{60})(.)/, flip);
  for (const { status, stderr } of [await restoreAndCompare(site, site.withKey), await site.attempt('verify')]) {
    t.is(status, 2);
    t.regex(stderr, /file of the catalog cannot be used \(its field "ageHeader" is bad\).*--rebuild-catalog/);
  }
  rmSync(folder, { recursive: true });
  await site.ok(`restore --rebuild-catalog ${site.withKey}`);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
  await site.ok('verify');
});
