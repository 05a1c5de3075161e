import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { countingRelay } from './counting-relay.js';
import { serveInProcess } from './in-process.js';
import { PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from './programs.js';
import { plainTree } from './trees.js';

export const FRAMED_RECORD = 65536 + 8;
/** A plan's line under which only the loaded tape is to be had. */
export const NO_TAPE_CHANGES = 'on-tape-change = "false"';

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
  const hook =
    'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE" -f "$TAPE"; else tapewire mt offline; fi';
  const site = await backupSite(t, [`on-tape-change = '${hook}'`]);
  await site.ok('tape create a b --capacity 260K');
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

export const runIdsIn = (text) => [...new Set(text.match(/\d{8}T\d{6}\.\d{3}Z/g))];

/** Changes one bit of an image, `distance` bytes behind the first place that holds `text`. */
export function flipBit(path, text, distance = 0) {
  const image = readFileSync(path);
  const at = image.indexOf(text);
  if (at < 0) throw new Error(`${path} does not hold ${text}`);
  image[at + distance] ^= 1;
  writeFileSync(path, image);
}

/** Breaks the framing of `count` records, with a sound one between them, from the record that holds `text` on. */
export function breakRecords(path, text, count) {
  const image = readFileSync(path);
  const lengthWord = Buffer.from([0, 0, 1, 0]);
  const first = image.indexOf(lengthWord, image.indexOf(text));
  for (let broken = 0; broken < count; broken++) image[first + broken * 2 * FRAMED_RECORD] ^= 1;
  writeFileSync(path, image);
}

/** The content of a file that can be found on a tape, and fills more than a record. */
export const contentOf = (name) => `content of ${name}\n`.repeat(5000);

/** A site whose tree has the files one, two and three, and a level 0 of it. */
export async function siteWithThreeFiles(t, planLines = []) {
  const site = await backupSite(t, planLines);
  const source = tempFolder();
  for (const name of ['one', 'two', 'three']) writeFileSync(join(source, name), contentOf(name));
  site.savePlan(planLines, source);
  await site.ok('backup --level 0');
  return { ...site, source, image: site.server.image() };
}

/** Restores into a new folder, and gives the outcome with the folder that stands for the site's tree. */
export async function restoreAfresh({ attempt, source }, ...words) {
  const target = tempFolder();
  return { ...(await attempt(['restore', '--to', target, ...words].join(' '))), tree: target + source };
}

/** Ways to run commands that reach the site's server through a relay. */
export async function throughRelay(t, { server, env }) {
  const relay = await countingRelay(t, server.port('tcp'));
  return { relay, ...tapewireWith({ env: { ...env, TAPEWIRE_SERVER: `tcp://127.0.0.1:${relay.port}` } }) };
}
