// Restores the files of one step, and then its hard links.
import { mkdirSync } from 'node:fs';
import type { Job } from '../../archive/job.js';
import type { Extractor } from '../../archive/restoring/extractor.js';
import { childOf } from '../../archive/system/folders.js';
import { bareMember } from '../../archive/tar/member.js';
import { TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { isPlaced, type Entry } from '../catalog/entries.js';
import { ArchiveReader, costsOnlyMember } from '../tapes/archive-reader.js';
import type { TapeDeck } from '../tapes/tape-deck.js';
import type { ScannedIndexes } from './format-one.js';
import type { OlderCopies } from './older-copies.js';
import type { RestoreStep } from './restore-plan.js';

interface RestoreTools {
  to: string;
  deck: TapeDeck;
  extractor: Extractor;
  scanned: ScannedIndexes;
  olderCopies: OlderCopies;
  job: Job;
}

export class FileRestorer {
  /** How many files have not taken their names. */
  failures = 0;
  private readonly reader: ArchiveReader;
  /** The links' targets that were not restored. What has their name on the disk is some other file. */
  private readonly failedTargets = new Set<string>();
  /** Put before the names of files that cannot be checked, which keeps them apart. */
  private prefix = '';

  constructor(
    private readonly step: RestoreStep,
    private readonly tools: RestoreTools,
  ) {
    this.reader = new ArchiveReader(tools.deck, step.part.archive, tools.job);
  }

  async restore(): Promise<void> {
    const { part, standIns, linkTargets } = this.step;
    if (this.tools.scanned.isUntrusted(part.archive)) this.setUntrustedApart();
    const waiting = standIns.toReversed();
    const restoreStandIns = async (before: number): Promise<void> => {
      for (let next = waiting.at(-1); next && (next.offset ?? 0) < before; next = waiting.at(-1)) {
        waiting.pop();
        await this.restoreFile(next, linkTargets.get(next.name) ?? next.name);
      }
    };
    for (const entry of this.entries('F')) {
      if (waiting.length > 0) await restoreStandIns(entry.offset ?? 0);
      await this.restoreFile(entry, entry.name);
    }
    await restoreStandIns(Infinity);
    await this.reader.stop();
    if (linkTargets.size > 0) this.restoreLinks();
  }

  private *entries(standing: 'F' | 'H'): Generator<Entry> {
    for (const { held } of this.step.selection.items()) {
      if (held?.part === this.step.part && held.entry.standing === standing) yield held.entry;
    }
  }

  private setUntrustedApart(): void {
    const { run, archive } = this.step.part;
    const { to, job, scanned } = this.tools;
    this.prefix = `unchecked-${run.id}/`;
    this.failures++;
    const folder = childOf(to, this.prefix);
    mkdirSync(fsPath(folder), { recursive: true, mode: 0o700 });
    const why = scanned.refusalFor(archive)?.reason ?? `the checksum of "${archive.label}" is wrong`;
    const next = `nothing tells which of its files are right, so they replace nothing and go to ${folder}`;
    job.problem(archive.folder ?? 'the single files', 'ERR_CHECKSUM', `${why}; ${next}`);
  }

  /** `name` differs from the entry's when a hard link gets the data. */
  private async restoreFile(entry: Entry, name: string): Promise<void> {
    const suffix = entry.padded ? `.incomplete-${this.step.part.run.id}` : '';
    let isRestored = false;
    try {
      isRestored = await this.extract(entry, this.prefix + name + suffix);
      if (isRestored && entry.padded) this.reportPadded(name, name + suffix);
      else if (entry.flawed && name !== entry.name) this.reportFlawedTarget(name, entry.name);
    } catch (error) {
      if (!costsOnlyMember(error)) throw error;
      this.reportHurt(name, error.code, error.reason);
    }
    if (isRestored && !entry.padded) return;
    this.failures++;
    if (this.step.linkTargets.has(entry.name)) this.failedTargets.add(entry.name);
  }

  private extract(entry: Entry, name: string): Promise<boolean> {
    const { extractor, scanned } = this.tools;
    if (!isPlaced(entry)) {
      throw (
        scanned.refusalFor(this.step.part.archive) ?? new TapeError('ERR_HURT', 'its header on the tape is damaged')
      );
    }
    return this.reader.withMember(entry, (member, reader, check) =>
      extractor.extract({ ...member, name }, reader, () => check().then(() => true)),
    );
  }

  private restoreLinks(): void {
    const { linkTargets, standIns } = this.step;
    const stoodInFor = new Set(standIns.map(({ name }) => name));
    for (const { name, target = '' } of this.entries('H')) {
      const standIn = linkTargets.get(target);
      // The index of a damaged archive may have a link, and lack its data.
      const isAbsent = standIn !== undefined && !stoodInFor.has(target);
      if (standIn === name && !isAbsent) continue;
      const link = { ...bareMember(this.prefix + name, 'hardlink'), linkTarget: this.prefix + (standIn ?? target) };
      const lacksData = isAbsent || this.failedTargets.has(target);
      if (lacksData) this.reportHurt(name, 'ERR_HURT', `it is a hard link to ${target}, which could not be restored`);
      if (lacksData || !this.tools.extractor.makeWithoutData(link)) this.failures++;
    }
  }

  private reportFlawedTarget(name: string, target: string): void {
    const reason = `it is a hard link to ${target}, which this backup could not store exactly; see the backup's log`;
    this.tools.job.problem(name, 'ERR_CHANGED', reason, 'inexact');
  }

  private reportPadded(name: string, otherName: string): void {
    const reason = `the backup could not read all of it, and has zeros for the rest, so it is restored as ${otherName}`;
    this.tools.job.problem(name, 'ERR_CHANGED', reason, 'inexact');
    this.tools.olderCopies.want(name, this.step.part.run);
  }

  private reportHurt(name: string, code: string, reason: string): void {
    this.tools.job.problem(name, code, `not restored: ${reason}`);
    this.tools.olderCopies.want(name, this.step.part.run);
  }
}
