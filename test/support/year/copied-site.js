// A year of one plan with two copies, of which one goes off site. Tapes get lost and damaged, and so does the catalog.
import { join } from 'node:path';
import { backUp, listBackups } from 'tapewire/backup';
import { startServer } from 'tapewire/server';
import { withClock } from '../mishaps/world.js';
import { Keeper } from './keeper.js';
import { keepLine, Site } from './simulation.js';
import { TapeRoom } from './tape-room.js';

const KEEP = { last: 3, weeks: 3, months: 4 };
const KEEPS_OF_SECOND = [{ days: 4, weeks: 2, months: 3 }, { last: 2, months: 5 }, { days: 6 }];
const EVENTS = [
  'interruptedCopies',
  'bought',
  'exported',
  'broughtBack',
  'lostTapes',
  'damagedTapes',
  'restoredWithoutATape',
];

const SETTINGS = {
  /** Fewer nights make a year cheaper, and its tapes rotate all the same. */
  daysPerNight: 6,
  nightsPerMishap: 6,
  daysPerRebuild: 140,
  /** How many tapes of each pool are blank or expired before a job. */
  spareTapes: 3,
  /** Adds two other hosts, which are down now and then. */
  hasHosts: false,
  planLines: [],
  /** Called with a line for each event, to trace a violation. */
  log: undefined,
};

function linesOfCopy({ name, drive, tapes, keep, levels }) {
  const address = [`name = "${name}"`, `tape = "${drive}"`, `tapes = "${tapes}"`];
  return ['[[copies]]', ...address, keepLine(keep), `levels = [${levels}]`];
}

class CopiedSite extends Site {
  constructor(seed, root, settings) {
    super(seed, root);
    this.settings = { ...SETTINGS, ...settings };
    this.daysPerNight = this.settings.daysPerNight;
    for (const event of EVENTS) this.counts[event] = 0;
  }

  async start() {
    const { root, storage, settings } = this;
    this.server = await startServer({ data: join(storage, 'data'), tcp: '127.0.0.1:0', drives: 2, resumeTimeout: 1 });
    const drives = [0, 1].map((number) => `${this.server.urls.tcp}/dev/nrmt${number}`);
    [this.address] = drives;
    this.room = new TapeRoom(storage, drives);
    const others = settings.hasHosts ? ['db1', 'db2'].map((host) => `${host}:${root}/${host}`) : [join(root, 'work')];
    const copies = this.chooseCopies(drives);
    const lines = [...settings.planLines, ...copies.flatMap(linesOfCopy)];
    const plan = this.makePlan('a', [join(root, 'home'), ...others], KEEP, lines);
    this.plan = { ...plan, copies, catalog: join(storage, 'catalog-a') };
    this.keeper = new Keeper(this, this.plan);
    this.log(`${JSON.stringify(copies)} in ${storage}`);
  }

  /** A copy in the plan's own drive goes through the spool. */
  chooseCopies(drives) {
    const { pick } = this.random;
    const levels = pick([[0, 1], [1], [0]]);
    return [
      { name: 'second', drive: pick([drives[1], ...drives]), tapes: 'C*', keep: pick(KEEPS_OF_SECOND), levels },
      { name: 'offsite', drive: pick(drives), tapes: 'O*', keep: { weeks: 2, months: 2 }, levels: [0] },
    ];
  }

  log(text) {
    this.settings.log?.(`day ${this.day}: ${text}`);
  }

  /** Returns options that follow a job, and stop it at the given step. */
  watch(stopAt) {
    const stop = new AbortController();
    const notices = [];
    let steps = 0;
    const step = () => {
      steps++;
      if (steps === stopAt) stop.abort();
    };
    const onNotice = (text) => {
      notices.push(text);
      this.log(text);
      if (text.startsWith('recycling')) this.counts.recycled++;
      if (text.includes('which is not in the catalog') && !this.keeper.secondRebuild) this.report(text);
      step();
    };
    const askForTape = ({ action }) => {
      // A copy may ask for a source that is lost or off site. It then fails, and that is judged.
      if (action !== 'read') this.report(`a person was needed: ${notices.join('\n')}`);
    };
    return { notices, options: { signal: stop.signal, onNotice, askForTape, ...(stopAt && { onProgress: step }) } };
  }

  /** Returns whether the run has claimed that every copy is complete. */
  async tryRun(plan, stopAt, troubled) {
    const { notices, options } = this.watch(stopAt);
    try {
      await backUp(plan.file, { ...options, sshCommand: this.hosts.ssh });
      return true;
    } catch (error) {
      const { backup, code, problems = [] } = error;
      if (options.signal.aborted && (backup || code === 'ABORT_ERR')) {
        this.counts[backup ? 'interruptedCopies' : 'interrupted']++;
        return false;
      }
      const left = problems.filter(({ name }) => !troubled.some((host) => name.startsWith(`${host}:`)));
      if (!backup || !left.every((problem) => this.keeper.excuses(problem))) {
        this.report(`the plan failed: ${[error.stack, ...left.map(({ reason }) => reason), ...notices].join('\n')}`);
      }
      return left.length === 0;
    }
  }

  async night(skew) {
    const troubled = this.settings.hasHosts ? this.troubleHosts() : [];
    const draw = this.random.below(20);
    // All but the first steps are those of the copying.
    const step = 1 + this.random.below(this.random.pick([12, 20, 40]));
    this.log(`draw ${draw}, step ${step}`);
    if (draw > 0) return this.tryRun(this.plan, draw < 7 ? step : undefined, troubled);
    await this.killRun(this.plan, skew, step);
    return false;
  }

  async liveADay() {
    const { plan, keeper } = this;
    const skew = this.skewOfTonight();
    this.workADay(plan);
    await withClock(skew, async () => {
      await keeper.buyTapes();
      const isCopied = await this.night(skew);
      const listed = await listBackups(plan.file);
      // The latest run may have gone with a tape.
      const isNew = listed.length > 0 && !plan.history.some(({ id }) => id === listed.at(-1).id);
      if (isNew) {
        this.enterNewRun(plan, listed);
        keeper.enter(plan.history.at(-1));
        this.log(
          JSON.stringify([listed.at(-1).id, listed.at(-1).level, listed.at(-1).copies.map(({ tapes }) => tapes)]),
        );
      }
      await keeper.check({ listed, isCopied });
      await keeper.workADay({ wasGoodNight: isCopied });
    });
  }

  async checkAtEnd() {
    if (this.violations.length === 0) await withClock(this.skewOfTonight(), () => this.keeper.restoreAllKept());
  }
}

export const simulateCopies = (seed, days, root, settings) => new CopiedSite(seed, root, settings).live(days);
