// Nights of backups that nobody attends: two plans on one small changer, and two more hosts in the first plan.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { openChanger } from 'tapewire';
import { backUp, listBackups, restore } from 'tapewire/backup';
import { startServer } from 'tapewire/server';
import { changeTree } from '../changes.js';
import { memoryFolder } from '../folders.js';
import { MARK, record } from '../images.js';
import { withClock } from '../mishaps/world.js';
import { otherHosts } from '../other-hosts.js';
import { run as runProgram, succeed, TAPEWIRE } from '../programs.js';
import { seeded } from '../random.js';
import { exactly } from '../trees.js';
import { promisedRuns } from './promises.js';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const FIRST_NIGHT = new Date(2030, 0, 9, 2).getTime();
const KILLED_RUN = fileURLToPath(new URL('killed-run.js', import.meta.url));
const HOSTS = ['db1', 'db2'];
const TAPE_BYTES = 2 << 20;
/** A tree is cut back at this many names, so that the pool that is enough in spring is enough in winter. */
const MAX_NAMES = 24;

const numbered = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index + 10}`);
/** Both plans may use the S tapes. The last three lie in the changer too, and no run may touch them. */
const TAPES = [...numbered('A', 15), ...numbered('B', 3), ...numbered('S', 2), 'S-foreign', 'A-locked', 'outside'];
const UNTOUCHABLE = TAPES.slice(-3);

export const keepLine = (keep) => `keep = { ${Object.entries(keep).map(([rule, count]) => `${rule} = ${count}`)} }`;

export class Site {
  violations = [];
  counts = { stored: 0, missedNights: 0, interrupted: 0, lackingAHost: 0, recycled: 0, restored: 0, rebuilds: 0 };
  day = 0;
  daysPerNight = 1;
  downUntil = new Map();

  constructor(seed, root) {
    this.seed = seed;
    this.random = seeded(seed);
    this.root = root;
    /** For the tapes, the catalogs and what is restored. */
    this.storage = memoryFolder();
    this.hosts = otherHosts(root);
  }

  async start() {
    const { root, storage } = this;
    this.server = await startServer({ data: join(storage, 'data'), tcp: '127.0.0.1:0' });
    this.address = `${this.server.urls.tcp}/dev/nrmt0`;
    const changer = await openChanger(this.address, { token: fs.readFileSync(join(storage, 'data/token'), 'utf8') });
    for (const name of TAPES) await changer.create(name, { capacity: TAPE_BYTES, reserve: 32 << 10 });
    await changer.protect('A-locked');
    await changer.close();
    fs.writeFileSync(this.image('S-foreign'), Buffer.concat([record('precious'), MARK]));
    this.untouched = UNTOUCHABLE.map((name) => fs.readFileSync(this.image(name)));
    const folders = [join(root, 'home'), ...HOSTS.map((host) => `${host}:${root}/on-${host}`)];
    this.plans = [
      this.makePlan('a', folders, { last: 3, days: 7, weeks: 4, months: 6 }),
      this.makePlan('b', [join(root, 'mail')], { last: 2, weeks: 3 }),
    ];
  }

  image(name) {
    return join(this.storage, 'data/tapes', `${name}.tap`);
  }

  /** Neither has a name of its own. */
  makePlan(letter, folders, keep, moreLines = []) {
    const file = join(this.storage, `${letter}.toml`);
    const lines = [
      `tape = "${this.address}"`,
      `tapes = ["${letter.toUpperCase()}*", "S*"]`,
      `folders = ${JSON.stringify(folders)}`,
      keepLine(keep),
      `catalog = "catalog-${letter}"`,
      'token-file = "data/token"',
      'blocking-factor = 20',
      'wait-for-drive = "2 minutes"',
      ...moreLines,
    ];
    fs.writeFileSync(file, lines.join('\n'));
    const paths = Object.fromEntries(folders.map((folder) => [folder, folder.replace(/^\w+:/, '')]));
    for (const path of Object.values(paths)) {
      fs.mkdirSync(path);
      changeTree(path, this.random, 12);
    }
    return { letter, file, paths, keep, history: [] };
  }

  report(text) {
    this.violations.push(`seed ${this.seed}, day ${this.day}: ${text}`);
  }

  oneIn(count) {
    return this.random.below(count) === 0;
  }

  workADay({ paths }) {
    for (const path of Object.values(paths)) {
      changeTree(path, this.random, this.random.below(3));
      while (fs.readdirSync(path, { recursive: true }).length > MAX_NAMES) {
        fs.rmSync(join(path, this.random.pick(fs.readdirSync(path, { recursive: true }).sort())), { recursive: true });
      }
    }
  }

  /** Returns the hosts that may fail tonight. An outage may outlast all the daily backups that are kept. */
  troubleHosts() {
    return HOSTS.filter((host) => {
      if (this.oneIn(50)) this.downUntil.set(host, this.day + this.random.pick([1, 2, 9, 20]));
      const isDown = this.day < (this.downUntil.get(host) ?? 0);
      const isCut = !isDown && this.oneIn(25);
      if (isDown) this.hosts.takeDown(host);
      else if (isCut) this.hosts.wrapSendingTar(host, `"$TAR" "$@" | head -c ${this.random.below(30_000)}`);
      else this.hosts.mend(host);
      return isDown || isCut;
    });
  }

  async killRun(plan, skew, killAt) {
    const settings = { planFile: plan.file, options: { sshCommand: this.hosts.ssh }, skew, killAt };
    const { status, stderr } = await runProgram(process.execPath, [KILLED_RUN, JSON.stringify(settings)]);
    if (status !== 0 && status !== 'SIGKILL') this.report(`a run ended with ${status}: ${stderr}`);
    if (status === 'SIGKILL') this.counts.interrupted++;
  }

  async tryRun(plan, stopAt, troubled) {
    const stop = new AbortController();
    const notices = [];
    let steps = 0;
    const step = () => {
      steps++;
      if (steps === stopAt) stop.abort();
    };
    const onNotice = (text) => {
      notices.push(text);
      if (text.startsWith('recycling')) this.counts.recycled++;
      step();
    };
    const askForTape = () => this.report(`a person was needed by plan ${plan.letter}: ${notices.join('\n')}`);
    const options = { sshCommand: this.hosts.ssh, signal: stop.signal, onNotice, askForTape };
    try {
      await backUp(plan.file, stopAt ? { ...options, onProgress: step } : options);
    } catch (error) {
      const isOfTroubledHost = ({ name }) => troubled.some((host) => name.startsWith(`${host}:`));
      if (error.code === 'ABORT_ERR' && stop.signal.aborted) this.counts.interrupted++;
      else if (error.backup && error.problems.every(isOfTroubledHost)) this.counts.lackingAHost++;
      else this.report(`plan ${plan.letter} failed: ${error.stack}\n${notices.join('\n')}`);
    }
  }

  /** The plans start at the same time, so one of them has to wait for the drive. */
  async night(skew) {
    const troubled = this.troubleHosts();
    const runs = this.plans.map((plan) => {
      const draw = this.random.below(30);
      const step = 1 + this.random.below(8);
      if (draw === 0) return this.killRun(plan, skew, step);
      return this.tryRun(plan, draw < 3 ? step : undefined, troubled);
    });
    await Promise.all(runs);
  }

  /** A run that was killed at its very end counts all the same. */
  enterNewRun(plan, listed) {
    const latest = listed.at(-1);
    if (!latest || latest.id === plan.history.at(-1)?.id) return;
    const trees = Object.fromEntries(latest.folders.map((folder) => [folder, exactly(plan.paths[folder])]));
    plan.history.push({ id: latest.id, time: latest.time.getTime(), trees });
    this.counts.stored++;
  }

  checkPromises(plan, listed) {
    for (const { id } of promisedRuns(plan.history, plan.keep)) {
      const found = listed.find((backup) => backup.id === id);
      if (!found || found.harm || found.keptBecause.length === 0) {
        this.report(`${id} is promised, but ${JSON.stringify(found)}`);
      }
    }
  }

  async checkRestore(plan, { id, trees }, options) {
    const to = join(this.storage, 'restored');
    const isLacking = Object.keys(trees).length < Object.keys(plan.paths).length;
    await restore(plan.file, { ...options, to, at: id }).catch((error) => {
      if (!isLacking || error.severity !== 'inexact') this.report(`${id} does not restore: ${error.message}`);
    });
    for (const [folder, tree] of Object.entries(trees)) {
      const restored = join(to, folder);
      if (!fs.existsSync(restored) || !isDeepStrictEqual(exactly(restored), tree)) {
        this.report(`${folder} differs in ${id}`);
      }
    }
    fs.rmSync(to, { recursive: true, force: true });
    this.counts.restored++;
  }

  async restoreAllKept(plan) {
    const kept = (await listBackups(plan.file)).filter(({ keptBecause }) => keptBecause.length > 0);
    for (const { id } of kept) {
      const entry = plan.history.find((candidate) => candidate.id === id);
      if (entry) await this.checkRestore(plan, entry);
      else this.report(`the catalog of plan ${plan.letter} has ${id}, which that plan never stored`);
    }
  }

  /** The one thing that a person does, once: the catalog is lost after a good night, and is rebuilt. */
  async loseCatalog(plan) {
    await this.tryRun(plan, undefined, HOSTS);
    this.enterNewRun(plan, await listBackups(plan.file));
    fs.rmSync(join(this.storage, `catalog-${plan.letter}`), { recursive: true });
    await succeed(TAPEWIRE, ['restore', '--rebuild-catalog', '--plan', plan.file]).catch(({ message }) =>
      this.report(message),
    );
    this.checkPromises(plan, await listBackups(plan.file));
    this.counts.rebuilds++;
  }

  skewOfTonight() {
    return FIRST_NIGHT + this.day * DAY + this.random.below(20 * MINUTE) - Date.now();
  }

  async liveADay(days) {
    const skew = this.skewOfTonight();
    for (const plan of this.plans) this.workADay(plan);
    if (this.oneIn(60)) this.downUntil.set('everything', this.day + 1 + this.random.below(10));
    const isMissed = this.oneIn(20) || this.day < (this.downUntil.get('everything') ?? 0);
    if (isMissed) this.counts.missedNights++;
    await withClock(skew, async () => {
      if (!isMissed) await this.night(skew);
      for (const plan of this.plans) {
        const listed = await listBackups(plan.file);
        if (!isMissed) this.enterNewRun(plan, listed);
        this.checkPromises(plan, listed);
      }
      if (this.day === Math.floor(days * 0.6)) await this.loseCatalog(this.plans[0]);
      for (const plan of this.day === days - 1 ? this.plans : []) await this.restoreAllKept(plan);
    });
  }

  checkAtEnd() {
    const images = UNTOUCHABLE.map((name) => fs.readFileSync(this.image(name)));
    if (!isDeepStrictEqual(images, this.untouched)) this.report('a tape that must be left alone was written');
  }

  /** Stops at the first day with a violation. */
  async live(days) {
    await this.start();
    try {
      for (; this.day < days && this.violations.length === 0; this.day += this.daysPerNight) await this.liveADay(days);
      await this.checkAtEnd();
    } finally {
      await this.server.close();
    }
    return { violations: this.violations, ...this.counts };
  }
}

export const simulateDays = (seed, days, root) => new Site(seed, root).live(days);
