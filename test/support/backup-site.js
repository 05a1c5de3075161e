import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serveInProcess } from './in-process.js';
import { PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from './programs.js';
import { plainTree } from './trees.js';

/** A server, a tree, and a plan in the usual place that backs the tree up. `planLines` are added to the plan. */
export async function backupSite(t, planLines = [], serverOptions = {}) {
  const server = await serveInProcess(t, serverOptions);
  const source = plainTree(1);
  const home = tempFolder();
  const planFolder = join(home, 'tapewire');
  const catalog = join(planFolder, 'catalog');
  const env = { ...server.env(), TAPEWIRE_DATA: server.data, PATH: PATH_WITH_OUR_PROGRAMS, XDG_CONFIG_HOME: home };
  const savePlan = (lines, folder = source) => {
    const basics = ['tape = "localhost:/dev/nrmt0"', `folders = ["${folder}"]`, 'catalog = "catalog"'];
    writeFileSync(join(planFolder, 'backup.toml'), [...basics, ...lines].join('\n'));
  };
  const loseCatalog = () => rmSync(catalog, { recursive: true });
  mkdirSync(planFolder);
  savePlan(planLines);
  return { server, source, env, planFolder, catalog, savePlan, loseCatalog, ...tapewireWith({ env, cwd: home }) };
}

/** A site whose backup spans the tapes a and b, which a hook loads as they are asked for. */
export async function siteWithTwoTapes(t) {
  const hook = 'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE"; else tapewire mt offline; fi';
  const site = await backupSite(t, [`on-tape-change = '${hook}'`]);
  await site.ok('tape create a b --capacity 200K');
  await site.ok('tape load a b');
  return site;
}

/** A site with a level 0, and a level 1 that missed the file `single` and excluded big.bin. */
export async function siteWithGaps(t) {
  const site = await backupSite(t, ['files = ["single"]']);
  const single = join(site.planFolder, 'single');
  writeFileSync(single, '');
  await site.ok('backup --level 0');
  rmSync(single);
  site.savePlan(['files = ["single"]', 'exclude = ["*.bin"]']);
  return { ...site, levelOne: await site.attempt('backup --level 1') };
}

/** A site with a level 0, in which one bit of a file's content has since changed on the tape. */
export async function siteWithChangedByte(t) {
  const site = await backupSite(t);
  await site.ok('backup --level 0');
  const image = readFileSync(site.server.image());
  image[30_000] ^= 1;
  writeFileSync(site.server.image(), image);
  return site;
}
