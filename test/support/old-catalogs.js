import { runIdsIn } from './backup-site.js';

/** For a site with the catalog of an earlier release, whose /srv/tree has lost a file between two backups. */
export async function checkStatusAndFind(t, { ok, attempt }) {
  const [{ lastGood, damage, jobs }] = JSON.parse((await attempt('status --json')).stdout);
  t.deepEqual(
    [lastGood.id, lastGood.lacks, damage, jobs],
    [runIdsIn(await ok('restore --backups')).at(-1), [], [], []],
  );
  const versions = JSON.parse(await ok('find -i /SRV/TREE --json'));
  t.true(versions.some(({ isInLatest }) => isInLatest) && versions.some(({ isDeleted }) => isDeleted));
}
