// One seed: a tree, some backups during which it changes, one more at rest, and the restores of them all.
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { restore } from '../../../dist/backup/index.js';
import { readPlan } from '../../../dist/backup/plan/plan.js';
import { runBackup } from '../../../dist/backup/storing/backup.js';
import { seeded } from '../random.js';
import { Aim } from './aim.js';
import { FILE_CHANGES } from './file-changes.js';
import { Oracle } from './oracle.js';
import { checkNothingLeftOut, checkRestored, checkTape } from './live-checks.js';
import { MOUNT_CHANGES, NEW_MOUNTS } from './mount-changes.js';
import { checkEqual, neededOf } from './rest-checks.js';
import { scan } from './scan.js';
import { World } from './world.js';

const CHANGES = { ...FILE_CHANGES, ...MOUNT_CHANGES };
const STATUSES = { inexact: 1, failed: 2 };
const TRIES_FOR_A_CHANGE = 5;

class Play {
  /** The runs that count. */
  stored = 0;
  /** The mounts that the last of them had throughout, and the points that have been unmounted since it began. */
  storedMounts = [];
  unmounted = new Set();
  /** Whether a level stores a file again that changed just before the last one met it depends on the clock. */
  unsure = new Set();
  earlierRestore;

  constructor(world, outcome, isQuiet) {
    this.world = world;
    this.random = world.random;
    this.outcome = outcome;
    this.isQuiet = isQuiet;
    // With all kinds in every seed, those that stop a run would hide the others.
    this.hasMounts = this.random.below(5) < 2;
    const some = Object.keys(FILE_CHANGES).filter(() => this.random.below(2) === 0);
    this.kinds = [...some, 'rewrite a file', ...(this.hasMounts ? Object.keys(MOUNT_CHANGES) : [])];
  }

  async run() {
    const { random, world } = this;
    this.log(`plan: ${JSON.stringify(world.plan)}`);
    for (let links = 2 + random.below(5); links > 0; links--) this.change(['add a hard link']);
    if (this.hasMounts) {
      for (let mounts = 1 + random.below(3); mounts > 0; mounts--) this.change(Object.keys(NEW_MOUNTS));
    }
    for (let runs = 1 + random.below(2); runs > 0; runs--) {
      await this.backUpLive();
      for (let changes = random.below(6); changes > 0; changes--) this.change(this.kinds);
    }
    await this.backUpAtRest();
  }

  log(line) {
    this.outcome.log.push(line);
  }

  blame(when, violations) {
    for (const { kind, text } of violations) this.outcome.violations.push({ kind, text: `${when}: ${text}` });
  }

  /** Without `walk`, the change is made between runs. */
  change(kinds, walk) {
    const { world } = this;
    for (let tries = 0; tries < TRIES_FOR_A_CHANGE; tries++) {
      const kind = this.random.pick(kinds);
      const change = CHANGES[kind](world, new Aim(world, walk?.point, walk?.points));
      if (!change) continue;
      this.log(`${walk ? `  at ${walk.point}` : 'at rest'}, ${kind}: ${change.text}`);
      if (kind === 'unmount') this.unmounted.add(change.lost);
      world.look();
      if (walk) this.noteChange(walk, kind, change);
      return;
    }
  }

  noteChange(walk, kind, { lost }) {
    const { oracle, passed, level } = walk;
    this.outcome.changes.push(kind);
    if (lost && oracle.awaits(lost, passed, level)) {
      const when = passed.has(lost) ? 'while the walk was in it' : 'before the walk met it';
      const text = `the mount on ${lost} went ${when}`;
      walk.losses.push({ kind: kind === 'unmount' ? 'lost mount unseen' : 'renewed mount unseen', text });
    }
    if (lost) oracle.haveMountsChanged = true;
    oracle.note(this.world);
  }

  pathOf(name) {
    return relative(this.world.top, join('/', name)) || '.';
  }

  /** Files that may or may not be stored are no points, so that a seed plays the same each time. */
  reach(walk, { name, type }) {
    if (type === 'label') return;
    walk.point = this.pathOf(name);
    walk.passed.add(walk.point);
    if (!walk.rarity || !walk.oracle.reach.has(walk.point)) return;
    if (walk.level > 0 && type !== 'directory' && !walk.sure.has(walk.point)) return;
    walk.points.add(walk.point);
    if (this.random.below(walk.rarity) > 0) return;
    for (let count = 1 + this.random.below(2); count > 0; count--) this.change(this.kinds, walk);
  }

  async attempt(walk, acceptSourceChange) {
    const onMember = (member) => {
      try {
        this.reach(walk, member);
      } catch (error) {
        // The backup would take it for an error of its own.
        walk.crash ??= error;
      }
    };
    const onProblem = ({ name, reason }) => {
      walk.reported.add(this.pathOf(name));
      this.log(`  reported: ${this.pathOf(name)}: ${reason}`);
    };
    this.log(`level ${walk.level}${acceptSourceChange ? ', accepting a change of source' : ''}`);
    const options = { level: walk.level, onMember, onProblem, acceptSourceChange };
    const result = await runBackup(readPlan(this.world.planFile), options).catch((error) => ({ error }));
    if (walk.crash) throw walk.crash;
    const status = result.error ? 'rejected' : `status ${STATUSES[result.severity] ?? 0}`;
    this.log(`  ${status}${result.error ? `: ${result.error.code}: ${result.error.message}` : ''}`);
    return { ...result, status };
  }

  /** `rarity` is the number of members to a point of change, on average. */
  beginWalk(rarity) {
    const { world } = this;
    world.mendRoots();
    const sure = [...world.entries.values()].filter(({ identity }) => !this.unsure.has(identity));
    return {
      level: this.stored === 0 ? 0 : 1 + this.random.below(this.stored),
      rarity,
      oracle: new Oracle(world),
      sure: new Set(sure.map(({ path }) => path)),
      passed: new Set(),
      points: new Set(),
      reported: new Set(),
      losses: [],
    };
  }

  goneMounts() {
    const { mounts, entries, reach } = this.world;
    const isGone = (point) => this.unmounted.has(point) && !mounts.includes(point);
    return this.storedMounts.filter((point) => isGone(point) && entries.has(point) && reach.needs(point));
  }

  /** Accepts a change of source only once the backup has refused it, as a person would. */
  async backUp(walk) {
    const gone = this.goneMounts();
    let result = await this.attempt(walk, false);
    if (result.error?.code === 'ERR_SOURCE' && walk.passed.size === 0) result = await this.attempt(walk, true);
    else {
      this.blame(
        `level ${walk.level}`,
        gone.map((point) => ({ kind: 'gone mount unseen', text: `${point} is no longer mounted` })),
      );
    }
    for (const identity of walk.oracle.touchedFiles()) this.unsure.add(identity);
    if (result.error) return result;
    const { mounts, steady, reach } = walk.oracle;
    this.stored++;
    this.storedMounts = mounts.filter((point) => steady.has(point) && reach.needs(point));
    this.unmounted.clear();
    return result;
  }

  /** Returns what lies there afterwards, and the error if there was one. */
  async restoreTo(to, options) {
    const error = await restore(this.world.planFile, { to, ...options }).then(
      () => undefined,
      (cause) => cause,
    );
    return { restored: scan(join(to, this.world.top)), error };
  }

  async backUpLive() {
    const { world, random } = this;
    const rarity = random.pick(this.stored === 0 ? [5, 10, 20] : [3, 6]);
    const walk = this.beginWalk(this.isQuiet ? undefined : rarity);
    const { oracle, reported } = walk;
    const when = `level ${walk.level}`;
    const { error, severity, status } = await this.backUp(walk);
    this.outcome.statuses.push(status);
    if (existsSync(world.tape)) this.blame(when, checkTape(readFileSync(world.tape)));
    if (error) {
      const hasCause = oracle.haveSourcesChanged() && typeof error.code === 'string';
      if (!hasCause) this.blame(when, [{ kind: 'stopped without cause', text: error.stack }]);
      return;
    }
    const to = join(world.place, `live-${this.stored}`);
    const { restored, error: failure } = await this.restoreTo(to);
    if (failure && !(severity && failure.code === 'ERR_INCOMPLETE')) {
      this.blame(when, [{ kind: 'restore fails', text: failure.message }]);
    }
    this.blame(when, checkRestored(oracle, restored, reported, this.earlierRestore?.restored));
    this.earlierRestore = { to, restored };
    if (severity !== 'failed') this.blame(when, [...walk.losses, ...checkNothingLeftOut(oracle, restored, reported)]);
  }

  async backUpAtRest() {
    const { world } = this;
    const { error, severity, status } = await this.backUp(this.beginWalk());
    if (error || severity) {
      this.blame('the last level', [{ kind: 'backup fails at rest', text: error?.message ?? status }]);
    }
    if (error) return;
    await this.checkRestoreAtRest('an empty folder', join(world.place, 'fresh'), false);
    if (this.earlierRestore) await this.checkRestoreAtRest('the earlier restore', this.earlierRestore.to, true);
    const written = checkEqual(world.entries, scan(world.top), world.reach);
    this.blame(
      'the tree after the restores',
      written.map(({ text }) => ({ kind: 'written through a link', text })),
    );
  }

  async checkRestoreAtRest(place, to, deletes) {
    const { entries, reach } = this.world;
    const { restored, error } = await this.restoreTo(to, { delete: deletes });
    if (error) this.blame(`into ${place}`, [{ kind: 'restore fails at rest', text: error.message }]);
    // What a wildcard no longer finds is in no restored folder, so it is not deleted.
    const compared = deletes ? neededOf(restored, reach) : restored;
    // A folder above that holds such a leftover keeps its owner, and is not opened wider.
    for (const [path, { children = new Map() }] of deletes ? compared : []) {
      const holdsMore = [...children.values()].some((child) => !reach.needs(child.path));
      if (holdsMore && !reach.has(path) && entries.has(path)) compared.set(path, entries.get(path));
    }
    this.blame(`into ${place}`, checkEqual(neededOf(entries, reach), compared, reach));
  }
}

/** Returns the `violations`, a `log`, and the live runs' `changes` and `statuses`. `isQuiet` leaves the walks alone. */
export async function playSeed(seed, place, { isQuiet = false } = {}) {
  const outcome = { seed, log: [], changes: [], statuses: [], violations: [] };
  const world = new World(place, seeded(`live tree ${seed}`));
  try {
    await new Play(world, outcome, isQuiet).run();
  } catch (error) {
    outcome.violations.push({ kind: 'the simulation broke', text: error.stack });
  } finally {
    world.close();
  }
  return outcome;
}
