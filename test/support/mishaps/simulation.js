// Seeded backups with hostile mishaps between and during the runs. Every success is checked against an oracle.
import * as fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Catalog } from '../../../dist/backup/catalog/catalog.js';
import { rebuildCatalog } from '../../../dist/backup/checking/rebuild.js';
import { createKeyFile } from '../../../dist/backup/keys/key-file.js';
import { runBackup } from '../../../dist/backup/storing/backup.js';
import { changeTree } from '../changes.js';
import { memoryFolder } from '../folders.js';
import { run as runProgram } from '../programs.js';
import { seeded } from '../random.js';
import { checkFind, checkOneFile, checkRestore, checkVerify } from './checks.js';
import { Oracle } from './oracle.js';
import { MISHAPS } from './mishaps.js';
import { withClock, World } from './world.js';

const DAY = 86_400_000;
const DOOMED_RUN = fileURLToPath(new URL('doomed-run.js', import.meta.url));

/** Half of the sites, both of those with named tapes and of those without. */
export const isEncrypted = (seed) => Math.ceil(seed / 4) % 2 === 0;

/** Shrinks to about a half. */
const textOf = (random, length) => random.bytes(Math.ceil(length / 2)).toString('hex');

class Simulation {
  clockError = 0;

  constructor(seed, place, tally) {
    const random = seeded(seed);
    const blockingFactor = random.pick([2, 20, 20, 128]);
    const format = random.pick(['pax', 'pax', 'gnu']);
    this.seed = seed;
    this.random = random;
    this.tally = tally;
    // Compressed runs would seldom fill a larger tape before a mishap had emptied it.
    const capacity = random.pick(place.key ? [1, 2, 1] : [1, 3, 12]) << 20;
    const traits = { nameless: seed % 4 === 0, hasStream: seed % 3 === 2 };
    this.world = new World({ ...place, blockingFactor, format, capacity, ...traits });
    this.oracle = new Oracle(this.world);
  }

  /** The runs are a day apart, as cartridges are named by the second. */
  get skew() {
    return this.day * DAY + this.clockError;
  }

  count(event) {
    this.tally.events[event] = (this.tally.events[event] ?? 0) + 1;
  }

  report(text) {
    this.tally.violations.push(`seed ${this.seed}, day ${this.day}: ${text}`);
  }

  async play(runs) {
    const { world, random } = this;
    await world.prepare();
    // Large enough for a restore to space over it.
    fs.writeFileSync(`${world.plan.folders[0]}/large`, random.bytes(700_000));
    // Frames that shrink must stand beside those that do not, and still fill tapes.
    if (world.settings.key) fs.writeFileSync(`${world.plan.folders[1]}/text`, textOf(random, 1_200_000));
    for (let day = 0; day < runs; day++) {
      this.day = day;
      for (const folder of world.plan.folders) changeTree(folder, random, this.day === 0 ? 25 : 4);
      fs.writeFileSync(world.plan.files[0], `day ${this.day}`);
      if (world.settings.hasStream) fs.writeFileSync(world.dump, textOf(random, 1 + random.below(200_000)));
      await this.betweenRuns();
      await this.backUp();
      if (this.oracle.runs.size > 0) await this.check(random.pick([...this.oracle.runs.keys()].slice(-4)));
    }
    for (const id of this.oracle.runs.keys()) await this.check(id);
  }

  async betweenRuns() {
    const { world, random } = this;
    if (random.below(8) === 0) {
      this.count('clock jump');
      this.clockError = random.pick([0, 60 * DAY, -400 * DAY, 3_600_000]);
    }
    if (random.below(25) === 0) await this.loseCatalog();
    if (random.below(5) < 2) return;
    const name = random.pick(Object.keys(MISHAPS));
    this.count(name);
    await withClock(this.skew, () => MISHAPS[name](world, random));
  }

  async loseCatalog() {
    const { world, oracle } = this;
    this.count('lost catalog');
    const before = new Catalog(world.plan.catalog).runs.filter(({ id }) => oracle.runs.has(id));
    fs.rmSync(world.plan.catalog, { recursive: true, force: true });
    const { losses } = await this.rebuild();
    const { blockSize } = await world.withDrive((device) => device.status());
    if (blockSize === 0) return;
    // The block size hides tapes. The rebuild must say so, and find them once the operator has put it right.
    const after = new Catalog(world.plan.catalog);
    const hidden = before.filter(({ id }) => !after.find(id) && oracle.isUntouched(id));
    if (hidden.length > 0 && losses.length === 0) this.report(`the rebuild left out ${hidden[0].id} in silence`);
    await world.withDrive((device) => device.operate('setblk', 0));
    await this.rebuild();
  }

  async rebuild() {
    const { world } = this;
    const mounted = world.mounted;
    world.unscanned = world.tapes.filter((tape) => tape !== mounted);
    const rebuilt = await rebuildCatalog(world.plan, world.contextWithKey);
    await world.load(mounted);
    return rebuilt;
  }

  async backUp() {
    const { world, random, oracle, tally } = this;
    const level = random.pick([0, 1, 1, 1, 1, 2, 2]);
    const scenario = random.pick(['kill', 'full disk', 'cut during the run', ...Array(12).fill('plain')]);
    if (scenario !== 'plain') this.count(scenario);
    const id = await (scenario === 'kill' || scenario === 'full disk'
      ? this.runDoomed(level, scenario)
      : this.runHere(level, scenario));
    tally.runs++;
    if (id === undefined) return;
    tally.stored++;
    oracle.add(id);
    tally.spanning += Number(oracle.runs.get(id).archives.some(({ volumes }) => volumes.length > 1));
    if (oracle.destroyedWithinReach(id).length > 0) this.report(`${id} builds on what is gone from its own tape`);
    if (new Catalog(world.plan.catalog).runs.at(-1).id !== id) this.report(`${id} is not the latest backup`);
  }

  async runHere(level, scenario) {
    const { world, random } = this;
    let archivesUntilCut = scenario === 'plain' ? Infinity : random.below(3);
    const onArchive = () => {
      const image = world.image(world.mounted);
      if (archivesUntilCut === 0) fs.truncateSync(image, random.below(fs.statSync(image).size));
      archivesUntilCut--;
    };
    const options = { ...world.context, level, onArchive, overwrite: random.below(15) === 0 };
    try {
      const { run } = await withClock(this.skew, () => runBackup(world.plan, options));
      return run.id;
    } catch (error) {
      if (error.name !== 'TapeError' || scenario === 'plain') this.report(`the backup failed: ${error.stack}`);
      return undefined;
    }
  }

  /** A limit on the size of files fails the catalog's writes, or the tape's. */
  async runDoomed(level, scenario) {
    const { world, random, skew } = this;
    const killAt = scenario === 'kill' ? 1 + random.below(9) : undefined;
    const limit = scenario === 'kill' ? 'unlimited' : random.pick([0, 1, 4, 300, 2000]);
    const orders = JSON.stringify({ settings: world.settings, level, skew, killAt });
    const command = [`ulimit -f ${limit}; exec "$@"`, 'bash', process.execPath, DOOMED_RUN, orders];
    const { status, stdout, stderr } = await runProgram('bash', ['-c', ...command]);
    if (![0, 2, 'SIGKILL'].includes(status)) this.report(`the backup ended with ${status}: ${stderr}`);
    return status === 0 ? stdout.trim() : undefined;
  }

  async check(id) {
    const { world, oracle, tally, random } = this;
    const catalog = new Catalog(world.plan.catalog);
    if (!catalog.find(id)) return this.checkForgotten(id);
    const mounted = world.mounted;
    const { blockSize } = await world.withDrive((device) => device.status());
    if (blockSize !== 0) {
      for (const violation of (await checkRestore(world, oracle, id, false)).violations) {
        this.report(`${id}: ${violation}`);
      }
      await world.withDrive((device) => device.operate('setblk', 0));
    }
    const chain = catalog.chainOf(catalog.find(id));
    // A catalog that was rebuilt from damaged tapes, or has lost a lower level, knows less than the oracle.
    const knowsAll = chain.every(({ unfinished, archives }) => !unfinished && archives.every(({ doubt }) => !doubt));
    const isExact = knowsAll && chain.length === oracle.chainOf(id).length;
    const { violations, isWhole } = await checkRestore(world, oracle, id, isExact);
    if (isExact) violations.push(...(await checkOneFile(world, oracle, id, random)));
    if (isExact) violations.push(...(await checkVerify(world, oracle, id)));
    if (isExact) violations.push(...checkFind(world, oracle, id));
    for (const violation of violations) this.report(`${id}: ${violation}`);
    tally.restores++;
    tally.whole += Number(isWhole);
    tally.exactChecks += Number(isExact);
    tally.damaged += Number(isExact && oracle.unrestorableIn(id).size > 0);
    await world.load(mounted);
  }

  /** A run may leave the catalog only once its own archives have been damaged. */
  checkForgotten(id) {
    if (this.oracle.isUntouched(id)) this.report(`${id} is intact, and gone`);
  }
}

/**
 * Plays `runs` backups for each seed, each in a new folder from `newFolder`. The tally's `spanning` counts the runs with
 * an archive on several tapes, and `damaged` the exact checks in which damage had cost a file.
 */
export async function simulate(seeds, runs, newFolder) {
  const counts = { runs: 0, stored: 0, spanning: 0, restores: 0, whole: 0, exactChecks: 0, damaged: 0 };
  const tally = { ...counts, events: {}, violations: [] };
  for (const seed of seeds) {
    const root = newFolder();
    const storage = memoryFolder();
    const file = `${root}/key`;
    const key = isEncrypted(seed) ? { file, recipient: await createKeyFile(file) } : undefined;
    await new Simulation(seed, { root, storage, key }, tally).play(runs);
    for (const folder of [root, storage]) fs.rmSync(folder, { recursive: true });
  }
  return tally;
}
