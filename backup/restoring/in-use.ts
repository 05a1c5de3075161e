// A backed-up folder may contain the catalog, or tapes. A restore in place would put older copies over them, and so
// destroy the backups themselves.
import { existsSync } from 'node:fs';
import type { Reporter } from '../../archive/reporter.js';
import { childOf, realPathOf } from '../../archive/system/paths.js';
import { ignoring } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import { belongsToCatalog } from '../catalog/catalog.js';
import { KIND, type Entry } from '../records/entries.js';
import type { Plan } from '../plan/plan.js';
import type { PathMap } from './path-map.js';

/** A file of virtual tapes or drives, if the folder in front has both. */
const IN_DATA_FOLDER = /^(.*)\/(?:tapes|drives)\/[^/]+$/s;

function realPathIfAny(path: string): string | undefined {
  return ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG'], () => realPathOf(path));
}

export class InUse {
  private readonly catalog: string | undefined;
  private readonly image: string | undefined;
  /** Decided once for each name, since a tape that was missing is there after it has been restored. */
  private readonly keptTapes = new Map<string, boolean>();

  constructor(
    plan: Plan,
    private readonly pathMap: PathMap,
    private readonly reporter: Reporter,
  ) {
    this.catalog = realPathIfAny(plan.catalog);
    this.image = realPathIfAny(plan.tape);
  }

  /** Whether a real path must not be deleted. */
  has(path: string): boolean {
    return this.isInCatalog(path) || this.belongsToTape(path);
  }

  /** Whether the entry must not be restored. If so, the reason is reported. */
  keepsOut({ name, standing }: Entry): boolean {
    const path = this.pathMap.pathOf(name);
    if (standing === KIND.excluded) return false;
    if (this.isInCatalog(path)) {
      this.reporter.noticeOnce(`${this.catalog} is the catalog in use, so nothing is restored into it`);
      return true;
    }
    if (standing === KIND.folder || !this.belongsToTape(path)) return false;
    const isKept = this.keptTapes.get(name) ?? this.decideOnTape(name, path);
    this.keptTapes.set(name, isKept);
    return isKept;
  }

  private decideOnTape(name: string, path: string): boolean {
    if (!existsSync(fsPath(path))) return false;
    const reason = 'not restored: it belongs to a tape, which may hold backups; restore it elsewhere, with --to';
    this.reporter.reportProblem(name, 'EEXIST', reason, 'inexact');
    return true;
  }

  private isInCatalog(path: string): boolean {
    if (this.catalog === undefined || !isInside(path, this.catalog)) return false;
    return belongsToCatalog(path.slice(childOf(this.catalog, '').length));
  }

  private belongsToTape(path: string): boolean {
    if (this.image !== undefined && (path === this.image || path.startsWith(`${this.image}.`))) return true;
    const dataFolder = IN_DATA_FOLDER.exec(path)?.[1];
    return (
      dataFolder !== undefined &&
      ['tapes', 'drives/0.json'].every((name) => existsSync(fsPath(`${dataFolder}/${name}`)))
    );
  }
}
