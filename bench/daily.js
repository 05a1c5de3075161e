// The commands that read only the catalog: status and find.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp } from 'tapewire/backup';
import { copySite } from '../test/support/copy-site.js';
import { bash, TAPEWIRE } from '../test/support/programs.js';
import { makeFiles } from './backups.js';
import { figure, ramFolder, report, sideBySide } from './support/measure.js';

const LEVELS = 7;
const NIGHTS = 365;

/** The peer only searches the same indexes, as a person would without Tapewire. */
async function reportWeekOf(count) {
  const folder = ramFolder();
  const plan = join(folder, 'plan.toml');
  writeFileSync(plan, 'tape = "t.tap"\nfolders = ["source"]\ncatalog = "catalog"\n');
  makeFiles(join(folder, 'source'), count);
  for (let level = 0; level < LEVELS; level++) await backUp(plan);
  const { peer, ...ours } = await sideBySide({
    peer: `zcat ${folder}/catalog/*/*.index.gz | grep -F document-7.txt`,
    status: `${TAPEWIRE} status --plan ${plan}`,
    find: `${TAPEWIRE} find --plan ${plan} document-7.txt`,
    'find -i': `${TAPEWIRE} find --plan ${plan} -i DOCUMENT-7.TXT`,
  });
  for (const [name, time] of Object.entries(ours)) {
    const what = `${name}, ${LEVELS} backups of ${count.toLocaleString('en')} files, to zcat and grep`;
    report(what, peer / time, {}, `${figure(time)} and ${figure(peer)} s`);
  }
}

async function reportYear() {
  const site = await copySite();
  for (let night = 0; night < NIGHTS; night++) await site.backUp();
  const inSite = (words) => () => bash(`${TAPEWIRE} ${words}`, { env: site.env });
  const { status, peer } = await sideBySide({ status: inSite('status'), peer: inSite('restore --backups') });
  report(
    `status, ${NIGHTS} backups with a copy, to restore --backups`,
    peer / status,
    {},
    `${figure(status)} and ${figure(peer)} s`,
  );
}

export const sections = {
  async daily() {
    for (const count of [10, 200_000]) await reportWeekOf(count);
    await reportYear();
  },
};
