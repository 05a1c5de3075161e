// Restores the files of one step, and then its hard links.
import type { Reporter } from '../../archive/reporter.js';
import { childOf } from '../../archive/system/paths.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { isPlaced, KIND, type Entry, type PlacedEntry, type EntryKind } from '../records/entries.js';
import type { ScannedIndexes } from '../tapes/scanned-indexes.js';
import { volumesContaining } from '../tapes/archive-reader.js';
import { HealingReader } from '../tapes/healing-reader.js';
import { isPerFileError } from '../tapes/volumes-reader.js';
import type { InstanceFinder } from '../tapes/instance-finder.js';
import type { OlderCopies } from './older-copies.js';
import { withSuffix } from './host-root.js';
import { isWorthSaving, savePartialFile } from './partial-file.js';
import type { RestoreStep } from './restore-plan.js';
import type { Target } from './target.js';

interface RestoreTools {
  target: Target;
  instances: InstanceFinder;
  scanned: ScannedIndexes;
  olderCopies: OlderCopies;
  reporter: Reporter;
}

/** An entry of the step's archive, with the key that the latest level has for its name. */
interface Wanted {
  entry: Entry;
  linkKey?: string | undefined;
}

export class FileRestorer {
  /** How many files were not restored under their own names. */
  failures = 0;
  private readonly reader: HealingReader;
  /** The targets of hard links that could not be restored. Any file of such a name on the disk is another file. */
  private readonly failedTargets = new Set<string>();
  private readonly damaged: { entry: PlacedEntry; name: string }[] = [];
  /** A folder that is put before the names of files that cannot be verified, to keep them apart. */
  private prefix = '';

  constructor(
    private readonly step: RestoreStep,
    private readonly tools: RestoreTools,
  ) {
    this.reader = new HealingReader(tools.instances, step.part, tools.reporter);
  }

  async restore(): Promise<void> {
    const { part, linkTargets } = this.step;
    if (this.tools.scanned.isUntrusted(part.archive)) this.setUntrustedApart();
    await this.restoreFiles().finally(() => this.tools.target.extractor.settle());
    await this.reader.stop();
    for (const { entry, name } of this.damaged) await this.savePartialFile(entry, name);
    if (linkTargets.size > 0) await this.restoreLinks();
  }

  private async restoreFiles(): Promise<void> {
    const { standIns, linkTargets } = this.step;
    const { extractor, links } = this.tools.target;
    const waiting = standIns.toReversed();
    const restoreStandIns = async (before: number): Promise<void> => {
      for (let next = waiting.at(-1); next && (next.offset ?? 0) < before; next = waiting.at(-1)) {
        waiting.pop();
        await this.restoreFile(next, linkTargets.get(next.name) ?? next.name);
      }
    };
    for (const { entry, linkKey } of this.wanted(KIND.file)) {
      if (waiting.length > 0) await restoreStandIns(entry.offset ?? 0);
      if (linkKey !== undefined) await extractor.settle();
      if (linkKey !== undefined && this.joinGroup(entry.name, linkKey)) continue;
      const mayWait = linkKey === undefined && !entry.padded;
      const isRestored = await this.restoreFile(
        entry,
        entry.name,
        mayWait ? () => this.noteFailure(entry.name) : undefined,
      );
      if (isRestored) links.add(linkKey, entry.name);
    }
    await restoreStandIns(Infinity);
  }

  /** Yields the step's entries of one kind. An inexact copy gets no link key, so that no other name is linked to it. */
  private *wanted(standing: EntryKind): Generator<Wanted> {
    const { part, selection } = this.step;
    const { id } = selection.levels.parts[0].run;
    for (const { entry, copy } of selection.items()) {
      if (copy?.part !== part || copy.entry.standing !== standing) continue;
      const isLinked = entry.linkKey !== undefined && entry.standing !== KIND.missed && !entry.flawed;
      yield { entry: copy.entry, linkKey: isLinked ? `${id} ${entry.linkKey}` : undefined };
    }
  }

  private setUntrustedApart(): void {
    const { run, archive } = this.step.part;
    const { target, reporter, scanned } = this.tools;
    const { tree } = target.destination;
    this.prefix = `unchecked-${run.id}/`;
    this.failures++;
    ignoring(['EEXIST'], () => tree.makeFolder(childOf(tree.root, `unchecked-${run.id}`), 0o700));
    const why = scanned.refusalFor(archive)?.reason ?? `the checksum of "${archive.label}" is wrong`;
    const next = `nothing tells which of its files are right, so they replace nothing and go to ${childOf(target.to, this.prefix)}`;
    reporter.reportProblem(archive.folder ?? 'the single files', 'ERR_CHECKSUM', `${why}; ${next}`);
  }

  /** Links the name to a file of its group that is already restored. Returns false if there is none to link to. */
  private joinGroup(name: string, linkKey: string): boolean {
    const { links } = this.tools.target;
    const first = links.firstOf(linkKey);
    if (first === undefined || !this.canLink(name, first)) return false;
    if (!links.link(name, first)) this.noteFailure(name);
    return true;
  }

  private canLink(name: string, first: string): boolean {
    if (this.tools.target.links.canLink(name, first)) return true;
    const reason = `it is restored as a copy of ${first}, since no hard link can lead into another mount`;
    this.tools.reporter.reportProblem(name, 'EXDEV', reason, 'inexact');
    return false;
  }

  private noteFailure(storedName: string): void {
    this.failures++;
    if (this.step.linkTargets.has(storedName)) this.failedTargets.add(storedName);
  }

  /** Returns whether the file was restored as `name`, which differs from the entry's when a hard link gets the data. */
  private async restoreFile(entry: Entry, name: string, onLost?: () => void): Promise<boolean> {
    const suffix = entry.padded ? `.incomplete-${this.step.part.run.id}` : '';
    let isRestored = false;
    try {
      isRestored = await this.extract(entry, this.mapped(name, suffix), onLost);
      if (isRestored && entry.padded) this.reportPadded(name, this.mapped(name, suffix));
      else if (entry.flawed && name !== entry.name) this.reportInexactTarget(name, entry.name);
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      this.reportNotRestored(name, error.code, error.reason);
      if (error.code === 'ERR_HURT' && isPlaced(entry) && isWorthSaving(entry)) this.damaged.push({ entry, name });
    }
    if (isRestored && !entry.padded) return true;
    this.noteFailure(entry.name);
    return false;
  }

  private mapped(name: string, suffix = ''): string {
    return this.prefix + withSuffix(this.tools.target.pathMap.mapped(name), suffix);
  }

  private extract(entry: Entry, name: string, onLost: (() => void) | undefined): Promise<boolean> {
    const { target, scanned } = this.tools;
    if (!isPlaced(entry)) {
      throw (
        scanned.refusalFor(this.step.part.archive) ?? new TapeError('ERR_HURT', 'its header on the tape is damaged')
      );
    }
    return this.reader.withMember(entry, (member, reader, check) =>
      target.extractor.extract({ ...member, name, flags: entry.flags }, reader, {
        check: () => check().then(() => true),
        onFailed: onLost,
      }),
    );
  }

  private async savePartialFile(entry: PlacedEntry, name: string): Promise<void> {
    const { part } = this.step;
    const { target, instances, reporter } = this.tools;
    const { instance, finder } = await instances.choose(instances.of(part), (archive) =>
      volumesContaining(archive, entry),
    );
    const otherName = this.mapped(name, `.damaged-${part.run.id}`);
    if (
      !(await savePartialFile(entry, otherName, { part: instance, finder, destination: target.destination, reporter }))
    ) {
      return;
    }
    reporter.noticeOnce(`${name}: what is left of it is saved as ${otherName}; some of its bytes are wrong, or zeros`);
  }

  private async restoreLinks(): Promise<void> {
    const { linkTargets, standIns } = this.step;
    const stoodInFor = new Set(standIns.map(({ name }) => name));
    /** For each target, the names that have to be copies of it. */
    const copies = new Map<string, string[]>();
    for (const wanted of this.wanted(KIND.hardLink)) {
      const { name, target = '' } = wanted.entry;
      const standIn = linkTargets.get(target);
      // The index of a damaged archive may have a link, and lack its data.
      const isAbsent = standIn !== undefined && !stoodInFor.has(target);
      if (!isAbsent && !this.failedTargets.has(target)) {
        if (!this.restoreLink(wanted, standIn ?? target)) copies.set(target, [...(copies.get(target) ?? []), name]);
      } else if (standIn !== name || isAbsent) {
        this.reportNotRestored(name, 'ERR_HURT', `it is a hard link to ${target}, which could not be restored`);
        this.failures++;
      }
    }
    if (copies.size > 0) await this.restoreCopies(copies);
  }

  /** Returns false if no link is possible, so that the name must be restored as a copy. */
  private restoreLink({ entry: { name }, linkKey }: Wanted, dataName: string): boolean {
    const { links } = this.tools.target;
    const inGroup = links.firstOf(linkKey);
    const first = inGroup !== undefined && links.canLink(name, inGroup) ? inGroup : dataName;
    if (first !== name && !this.prefix && !this.canLink(name, first)) return false;
    if (first !== name && !links.link(name, first, this.prefix)) this.failures++;
    else if (inGroup === undefined) links.add(linkKey, name);
    return true;
  }

  /** Each pass reads the archive once, and restores one more name of every file. */
  private async restoreCopies(copies: Map<string, string[]>): Promise<void> {
    const { part } = this.step;
    const entries = [...this.tools.scanned.entriesOf(part, [...copies.keys()])].filter(({ name }) => copies.has(name));
    for (let left = entries; left.length > 0; left = left.filter(({ name }) => copies.get(name)?.length)) {
      for (const entry of left) await this.restoreFile(entry, copies.get(entry.name)?.pop() ?? entry.name);
    }
    await this.reader.stop();
  }

  private reportInexactTarget(name: string, target: string): void {
    const reason = `it is a hard link to ${target}, which this backup could not store exactly; see the backup's log`;
    this.tools.reporter.reportProblem(name, 'ERR_CHANGED', reason, 'inexact');
  }

  private reportPadded(name: string, otherName: string): void {
    const reason = `the backup could not read all of it, and has zeros for the rest, so it is restored as ${otherName}`;
    this.tools.reporter.reportProblem(name, 'ERR_CHANGED', reason, 'inexact');
    this.tools.olderCopies.want(name, this.step.part.run);
  }

  private reportNotRestored(name: string, code: string, reason: string): void {
    this.tools.reporter.reportProblem(name, code, `not restored: ${reason}`);
    this.tools.olderCopies.want(name, this.step.part.run);
  }
}
