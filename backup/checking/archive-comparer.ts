// Walks what one archive was made from, as it is now, and judges each name by the archive's index.
import { Reporter } from '../../archive/reporter.js';
import { kindOfMount, type Mount } from '../../archive/system/mount-points.js';
import { typeOf } from '../../archive/system/paths.js';
import type { Found } from '../../archive/walking/found.js';
import { TreeWalk, type Visitor, type WalkHooks } from '../../archive/walking/tree-walk.js';
import type { Catalog } from '../catalog/catalog.js';
import { levelsFrom, type EntrySource } from '../catalog/chain-walk.js';
import { LinkedData } from '../catalog/linked-data.js';
import type { Plan } from '../plan/plan.js';
import { entryName, isPlaced, KIND, liesWithin } from '../records/entries.js';
import type { Part } from '../records/run.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { FileComparer, OTHER_TYPE } from './file-comparer.js';
import { chained } from './header-check.js';
import { IndexCursor, type Indexed } from './index-cursor.js';
import type { Difference, Finding } from './source-differences.js';

export type ComparisonContext = Pick<BackupContext, 'signal' | 'onProgress' | 'onFile'>;

/** What the archives of one comparison share. */
export interface ComparisonSite {
  plan: Plan;
  catalog: Catalog;
  context: ComparisonContext;
  isExcluded: (path: string) => boolean;
  /** Whether a folder is compared with another archive than that of the folder above it. */
  hasOwnArchive(path: string): boolean;
  /** Called for each path below the walk's start. Returns true if the path is compared with another archive. */
  handOver(path: string, isFolder: boolean): boolean;
  report(difference: Difference): void;
}

export const NEW: Finding = { kind: 'new', reason: 'it is not in the backup' };
export const EXCLUDED: Finding = { kind: 'excluded', reason: 'the backup leaves it out' };
export const GONE: Finding = { kind: 'gone', reason: 'it is in the backup, and no longer in the source' };
const MISSED: Finding = { kind: 'missed', reason: 'the backup could not store it' };
const INEXACT: Finding = { kind: 'missed', reason: 'the backup could not store it exactly' };
const LOST: Finding = { kind: 'missed', reason: 'the part of the backup that had it is lost' };

export class ArchiveComparer implements Visitor {
  private readonly reporter: Reporter;
  private readonly cursor: IndexCursor;
  private readonly links: LinkedData;
  private readonly comparer: FileComparer;
  /** The last name whose difference stands for all that is in it. */
  private summedUp: string | undefined;
  /** The last folder that was not entered because it is a mount, with what to say of it. */
  private closedMount: { path: string; finding: Finding } | undefined;

  constructor(
    private readonly part: Part,
    private readonly site: ComparisonSite,
    onGone: (name: string) => void,
  ) {
    const { plan, catalog, context } = site;
    const entriesOf: EntrySource = (of) => chained(catalog.entriesOf(of));
    this.cursor = new IndexCursor(levelsFrom(part, catalog), entriesOf, onGone);
    this.links = new LinkedData(entriesOf);
    this.reporter = new Reporter('verify', '', {
      ...context,
      onNotice: () => undefined,
      onProblem: ({ name, reason }) => this.sumUp(entryName(name), { kind: 'unreadable', reason }),
    });
    this.comparer = new FileComparer(plan, this.reporter);
  }

  /** `paths` are the archive's folder, or single files in the order of the walk. */
  async compare(paths: string[]): Promise<{ files: number; bytes: number }> {
    const options = { recursion: this.part.archive.folder !== null };
    const enters: WalkHooks['enters'] = ({ typed }, crossing) => this.enters(typed, crossing);
    await new TreeWalk(this, this.reporter, options, {
      enters,
      ...this.comparer.readingAhead(this.site.isExcluded),
    }).walk(paths);
    this.cursor.finish();
    return { files: this.comparer.files, bytes: this.reporter.progress.bytes };
  }

  async store(found: Found): Promise<boolean> {
    const { typed, stats, isSource } = found;
    const name = entryName(typed);
    const type = typeOf(stats);
    // A socket has no content, and its program makes it anew.
    if (type === 'unknown') return true;
    if (!isSource && this.site.handOver(typed, type === 'directory')) {
      this.cursor.skip(name);
      return true;
    }
    if (this.isSummedUp(name)) return true;
    this.site.context.onFile?.(name);
    const indexed = this.cursor.find(name);
    const finding = type === 'directory' ? this.judgeFolder(found, indexed) : await this.judgeFile(found, indexed);
    const goesInside = found.fd !== undefined && indexed?.entry.standing === KIND.folder;
    if (finding && goesInside) this.site.report({ name, ...finding });
    else if (finding) this.sumUp(name, finding);
    return true;
  }

  private isSummedUp(name: string): boolean {
    return this.summedUp !== undefined && liesWithin(name, this.summedUp);
  }

  /** Reports one difference for a name and all that is in it. */
  private sumUp(name: string, finding: Finding): void {
    if (this.isSummedUp(name)) return;
    this.summedUp = name;
    this.cursor.skip(name);
    this.site.report({ name, ...finding });
  }

  /** Reading ahead asks this too, out of order and never with a crossing, so it must not move the cursor. */
  private enters(path: string, crossing: { mount: Mount | undefined } | undefined): boolean {
    if (this.site.hasOwnArchive(path) || this.site.isExcluded(path)) return false;
    const mount = crossing?.mount;
    if (!mount || kindOfMount(mount) === 'local') return true;
    const reason = `it is a mount of type ${mount.type}, which a backup does not store`;
    this.closedMount = { path, finding: { kind: 'mount', reason } };
    return false;
  }

  private judgeFolder(found: Found, indexed: Indexed | undefined): Finding | undefined {
    if (this.site.isExcluded(found.typed)) return EXCLUDED;
    if (this.closedMount?.path === found.typed) return this.closedMount.finding;
    if (indexed?.entry.standing !== KIND.folder) return indexed?.copy ? OTHER_TYPE : this.whyAbsent(found, indexed);
    if (indexed.entry.flawed || !indexed.entry.facts) return INEXACT;
    // The walk has reported a folder that it could not open, unless that is a bind mount of one above it.
    return found.fd === undefined ? undefined : this.comparer.compareFolder(found, indexed.entry);
  }

  private async judgeFile(found: Found, indexed: Indexed | undefined): Promise<Finding | undefined> {
    if (indexed?.entry.standing === KIND.folder) return OTHER_TYPE;
    if (!indexed?.copy || indexed.isMissed) return this.whyAbsent(found, indexed);
    const { copy } = indexed;
    const data = this.links.dataOf(copy);
    if (!data || !isPlaced(data)) return LOST;
    if (copy.entry.flawed || data.flawed || data.padded) return INEXACT;
    return this.comparer.compareFile(found, data, copy.part.run);
  }

  private whyAbsent({ typed }: Found, indexed: Indexed | undefined): Finding {
    if (indexed?.isMissed) return MISSED;
    if (indexed?.entry.standing === KIND.excluded || this.site.isExcluded(typed)) return EXCLUDED;
    return indexed?.isOrphaned ? LOST : NEW;
  }
}
