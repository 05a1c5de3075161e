// The person who looks after a plan's copies, and the bad luck that befalls their tapes.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { copy, forget, listBackups, verify } from 'tapewire/backup';
import { tapewire } from '../programs.js';
import { CopyChecks } from './copy-checks.js';
import { Holdings } from './holdings.js';

/** By the first letter of the tapes' names. C and O are for the copies. */
const CAPACITIES = { A: 1400 << 10, C: 900 << 10, O: 700 << 10 };
const MAX_POOL = 20;
/** They come in turn, so that every year has both losses and damage. */
const MISHAPS = ['lost', 'wrong', 'lost', 'erased', 'lost', 'unreadable', 'lost', 'cut'];

const isUnknown = ({ code }) => code === 'ERR_NOT_FOUND';

export class Keeper {
  /** The tape that is lost or damaged, until it is dealt with. */
  mishap;
  listed = [];
  scratched = [];
  /** The day on which the tapes that a rebuild has not seen come home for another. */
  secondRebuild;
  isCatalogDoomed = false;
  /** Set when a copying has asked for a tape that is off site. */
  isSourceWanted = false;

  constructor(site, plan) {
    Object.assign(this, { site, plan, room: site.room, random: site.random, counts: site.counts });
    this.copyNames = plan.copies.map(({ name }) => name);
    this.checks = new CopyChecks(plan, (text) => site.report(text));
    this.look();
  }

  get harmed() {
    return this.mishap ? [this.mishap.tape] : [];
  }

  look() {
    this.holdings = new Holdings(this.plan.catalog, this.copyNames, this.room, this.scratched);
    return this.holdings;
  }

  /** Adds what the checks must know to the entry of a new run. */
  enter(entry) {
    const { level, base, archives } = JSON.parse(
      fs.readFileSync(join(this.plan.catalog, entry.id, 'run.json'), 'utf8'),
    );
    const bases = [base, ...archives.map((archive) => archive.base)];
    const lower = this.plan.history.filter(({ id }) => bases.includes(id)).flatMap(({ chain }) => chain);
    Object.assign(entry, { level, labels: archives.map(({ label }) => label), chain: [...lower, entry] });
  }

  /** A run may fail to be copied only if no tapes in the changer have it whole. */
  excuses({ code, reason }) {
    const id = /the backup (\S+) is (?:not copied|copied with its damage|still damaged)/.exec(reason)?.[1];
    const entry = this.plan.history.find((each) => each.id === id);
    this.site.log(reason);
    this.isSourceWanted ||= /the tape O\S+ is needed/.test(reason);
    return code === 'ERR_COPY' && entry && !this.holdings.has(entry, { without: this.room.namesIn('vault') });
  }

  /** Call this after each job. `isCopied` says that it has claimed to leave every copy complete. */
  async check({ isCopied = false, listed } = {}) {
    const { checks, harmed, holdings: before } = this;
    const now = this.look();
    this.listed = listed ?? (await listBackups(this.plan.file));
    checks.checkNothingIsGone(before, now, harmed);
    checks.checkCatalogsAreTrue(this.listed, now, harmed);
    checks.checkListing(this.listed, now);
    checks.checkAnyTapeMayGo(now);
    if (isCopied) checks.checkCopiesAreComplete(now, harmed);
  }

  /** Returns the notices if it has succeeded. */
  async copy(scope, { stopAt, ...more } = {}) {
    const { site } = this;
    await this.buyTapes();
    const { notices, options } = site.watch(stopAt);
    site.log(`copy ${JSON.stringify(scope)}`);
    let isCopied = true;
    await copy(this.plan.file, { ...scope, ...options, ...more }).catch((error) => {
      isCopied = false;
      if (error.code === 'ABORT_ERR' && options.signal.aborted) this.counts.interruptedCopies++;
      else if (!error.problems?.every((problem) => this.excuses(problem))) {
        site.report(`copy ${JSON.stringify(scope)} failed: ${[error.message, ...notices].join('\n')}`);
      }
    });
    await this.check({ isCopied: isCopied && scope.name === undefined });
    return isCopied ? notices : undefined;
  }

  async sendSetAway() {
    const freshTape = !this.site.oneIn(4);
    const stopAt = this.site.oneIn(5) ? 1 + this.random.below(10) : undefined;
    const notices = await this.copy({ name: 'offsite', freshTape, export: true }, { stopAt });
    if (!notices) return;
    const tapes = notices.flatMap((text) => /^take the tape (\S+) off site/.exec(text)?.[1] ?? []);
    for (const tape of tapes.filter((name) => this.room.placeOf(name) === 'changer')) {
      await this.room.move(tape, 'vault');
    }
    if (!freshTape) return;
    this.counts.exported++;
    const latest = this.plan.history.findLast((entry) => entry.level === 0 && this.holdings.has(entry));
    const without = [...this.holdings.starts.keys()].filter((tape) => !tapes.includes(tape));
    if (!this.holdings.has(latest, { without })) this.site.report(`the set on ${tapes} lacks ${latest.id}`);
  }

  /** The listing is all that a person has to go by. */
  expiredTapesIn(place) {
    const kept = this.listed.flatMap(({ copies }) => copies).filter(({ keptBecause }) => keptBecause.length > 0);
    const needed = [...kept.flatMap(({ tapes }) => tapes), ...this.harmed];
    return this.room.namesIn(place).filter((name) => !needed.includes(name));
  }

  /** So few tapes are spare that the pools must recycle all the time, and that a tape which is stuck soon shows. */
  async buyTapes() {
    const { room, site } = this;
    for (const [letter, capacity] of Object.entries(CAPACITIES)) {
      const inPool = (names) => names.filter((name) => name.startsWith(letter)).length;
      for (let spare = inPool(this.expiredTapesIn('changer')); spare < site.settings.spareTapes; spare++) {
        this.counts.bought++;
        await room.create(`${letter}${this.counts.bought}`, capacity);
      }
      const size = inPool([...room.namesIn('changer'), ...room.namesIn('vault')]);
      if (size > MAX_POOL) site.report(`the pool ${letter} has grown to ${size} tapes`);
    }
  }

  async bringExpiredBack() {
    for (const tape of this.expiredTapesIn('vault')) {
      this.site.log(`${tape} comes back`);
      await this.room.move(tape, 'changer');
      this.counts.broughtBack++;
    }
  }

  /** Answers a job's questions, and returns each tape that it has fetched to the vault afterwards. */
  async fetchingFromVault(work) {
    const fetched = [];
    const askForTape = async ({ tape, drive = this.room.drives[0] }) => {
      if (this.room.placeOf(tape) !== 'vault') return false;
      await this.room.move(tape, 'changer');
      fetched.push(tape);
      await this.room.withChanger(drive, (changer) => changer.load(tape));
      return true;
    };
    await work({ askForTape });
    for (const tape of fetched) await this.room.move(tape, 'vault');
  }

  /** With `tape`, that is away meanwhile. Nobody is asked while the changer has enough. */
  async restore(entry, tape) {
    const { room, site, plan } = this;
    const place = tape && room.placeOf(tape);
    const isAtHand = this.holdings.canRestore(entry, { without: [tape, ...room.namesIn('vault')] });
    site.log(`restore ${entry.id} without ${tape}`);
    if (tape) await room.move(tape, 'lost');
    const restore = (options) => site.checkRestore(plan, entry, { ...options, onNotice: (text) => site.log(text) });
    await (isAtHand ? restore() : this.fetchingFromVault(restore));
    if (tape) await room.move(tape, place);
    await this.check();
  }

  async restoreWithoutATape() {
    const copied = this.checks.copiedRuns(this.holdings);
    if (copied.length === 0) return;
    const entry = this.random.pick(copied);
    const copies = this.site.oneIn(4) ? undefined : ['main'];
    const tapes = this.holdings.tapesOf(this.random.pick(entry.chain).id, copies);
    if (tapes.length === 0) return;
    await this.restore(entry, this.random.pick(tapes));
    this.counts.restoredWithoutATape++;
  }

  async restoreAllKept() {
    for (const { id } of this.listed.filter(({ keptBecause }) => keptBecause.length > 0)) {
      const entry = this.plan.history.find((each) => each.id === id);
      if (!entry) this.site.report(`the catalog has ${id}, which the plan never stored`);
      else if (this.holdings.canRestore(entry)) await this.restore(entry);
    }
  }

  /** The victim is a tape that has something kept. It is noticed at once, or up to a month later. */
  async haveMishap() {
    const { room, random, site } = this;
    const { name, ...rule } = random.pick([this.checks.rules[0], ...this.checks.rules]);
    const volumes = [...this.checks.promisedIn(rule, this.holdings)].flatMap(({ id }) => {
      return this.holdings.volumesOf(name, id).map((volume) => ({ ...volume, id }));
    });
    if (volumes.length === 0) return;
    const { tape, file, id } = random.pick(volumes);
    const kind = MISHAPS[(this.counts.lostTapes + this.counts.damagedTapes) % MISHAPS.length];
    this.mishap = { tape, kind, noticedOn: site.day + random.pick([0, 0, 1, 3, 10, 30]) };
    site.log(`mishap at file ${file}: ${JSON.stringify(this.mishap)}`);
    if (kind === 'lost') await room.move(tape, 'lost');
    else {
      await room.damage(tape, file, kind, random);
      this.scratched.push(room.startsOn(tape)[file]);
    }
    this.counts[kind === 'lost' ? 'lostTapes' : 'damagedTapes']++;
    this.look();
    const entry = this.plan.history.find((each) => each.id === id);
    if (this.holdings.canRestore(entry)) await this.restore(entry);
  }

  /** What a damaged tape has is copied first. Then the tape is forgotten. */
  async dealWithMishap() {
    const { room, plan, site } = this;
    const { tape, kind } = this.mishap;
    site.log(`${tape} is noticed`);
    if (kind !== 'lost') {
      await room.move(tape, 'changer');
      await verify(plan.file, { tape }).catch((error) => {
        if (!error.problems && !isUnknown(error)) site.report(`verify failed: ${error.stack}`);
      });
      await this.check();
      await this.copy({});
      await room.move(tape, 'lost');
      this.look();
    }
    await this.forget(tape);
    await this.check();
    this.mishap = undefined;
  }

  async forget(tape) {
    await forget(this.plan.file, { tape }).catch((error) => {
      if (!isUnknown(error)) this.site.report(`forget failed: ${error.stack}`);
    });
  }

  /** The indexes on other tapes name the lost ones, so those are forgotten again. */
  async rebuild() {
    const { status, stderr } = await tapewire(['restore', '--rebuild-catalog', '--plan', this.plan.file]);
    const lost = this.room.namesIn('lost');
    this.site.log(`rebuild: ${status} ${stderr}`);
    const mayLackTapes = lost.length + this.room.namesIn('vault').length > 0;
    if (status !== 0 && !mayLackTapes) this.site.report(`the rebuild ended with ${status}: ${stderr}`);
    const { catalogs } = new Holdings(this.plan.catalog, this.copyNames, this.room, []);
    const named = JSON.stringify([...catalogs.values()].flatMap((runs) => [...runs.values()]));
    for (const tape of lost.filter((name) => named.includes(`"${name}"`))) await this.forget(tape);
  }

  async rebuildWithVault() {
    const away = this.room.namesIn('vault');
    for (const tape of away) await this.room.move(tape, 'changer');
    await this.rebuild();
    for (const tape of away) await this.room.move(tape, 'vault');
    this.secondRebuild = undefined;
  }

  /** The tapes from off site are fetched for the rebuild, or a few days later for a second one. */
  async loseCatalog() {
    fs.rmSync(this.plan.catalog, { recursive: true });
    this.isCatalogDoomed = false;
    this.site.log('the catalog is lost');
    if (this.site.oneIn(2)) await this.rebuildWithVault();
    else {
      await this.rebuild();
      for (const tape of this.room.namesIn('vault')) this.holdings.starts.delete(tape);
      this.secondRebuild = this.site.day + 1 + this.random.below(5);
    }
    await this.check();
    this.counts.rebuilds++;
  }

  isDue(days) {
    const { day, daysPerNight } = this.site;
    return day >= days && day % days < daysPerNight;
  }

  async workADay({ wasGoodNight }) {
    const { site } = this;
    if (this.plan.history.length === 0) return;
    if (this.secondRebuild <= site.day) {
      await this.rebuildWithVault();
      await this.check();
    }
    if (this.secondRebuild !== undefined) return;
    if (this.isSourceWanted) await this.fetchingFromVault((options) => this.copy({}, options));
    this.isSourceWanted = false;
    if (this.isDue(7)) await this.bringExpiredBack();
    if (this.isDue(28)) await this.sendSetAway();
    if (site.oneIn(6)) await this.restoreWithoutATape();
    await this.haveBadLuck(wasGoodNight);
  }

  /** One thing goes wrong at a time. */
  async haveBadLuck(wasGoodNight) {
    const { site } = this;
    if (!this.mishap && site.oneIn(site.settings.nightsPerMishap)) await this.haveMishap();
    if (this.mishap?.noticedOn <= site.day) await this.dealWithMishap();
    this.isCatalogDoomed ||= this.isDue(site.settings.daysPerRebuild);
    if (this.isCatalogDoomed && wasGoodNight && !this.mishap) await this.loseCatalog();
  }
}
