// Before a tape is recycled, the backup that has made its runs expire is looked for on its own tapes. Another program
// may have written over it, or a tape may be gone, and the expired runs would then be the only ones left.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { refusalToBuildOn, unusableBase } from '../catalog/base.js';
import type { Catalog } from '../catalog/catalog.js';
import { describeChainDamage } from '../catalog/damage.js';
import { isSameTape, type TapeRef, type TapeIdentity } from '../names/tape-names.js';
import type { Plan } from '../plan/plan.js';
import { dataVolumesOf, hasMissed, hasSource, type Run } from '../records/run.js';
import { auditLoadedTape } from '../tapes/audit.js';
import { listedTapeOf } from '../tapes/tape-identity.js';
import { isOfOtherPlan } from './retention.js';

export class LastBackupCheck {
  /** The newest backups that have been found, with their lower levels. They are kept, whatever `keep` says. */
  readonly confirmed = new Set<Run>();
  isDone = false;
  /** The tapes that have been compared with the catalog. */
  private readonly audited: TapeIdentity[] = [];
  private readonly tried = new Set<ListedTape>();

  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly drive: Drive,
  ) {}

  /** Records a tape that the run has already compared with the catalog. */
  noteAudited(tape: TapeIdentity): void {
    this.audited.push(tape);
  }

  /** Records each loss in the catalog. Throws `ERR_BASE` for a loss in `chain`, which is all that the run builds on. */
  async run(chain: Run[], listed: ListedTape[]): Promise<void> {
    this.isDone = true;
    await this.isOnItsTapes(chain, listed);
    const refused = chain.map((run) => refusalToBuildOn(run, this.catalog)).find(Boolean);
    if (refused) throw unusableBase(refused.reason);
    const latest = await this.confirmNewest(() => true, listed);
    if (latest?.lacksFiles) await this.confirmNewest(({ lacksFiles }) => !lacksFiles, listed);
    for (const { folder } of latest?.missed ?? []) {
      await this.confirmNewest((run) => hasSource(run, folder) && !hasMissed(run, folder), listed);
    }
  }

  private async confirmNewest(qualifies: (run: Run) => boolean, listed: ListedTape[]): Promise<Run | undefined> {
    const { plan, catalog } = this;
    for (const run of catalog.runs.toReversed()) {
      if (!qualifies(run) || isOfOtherPlan(run, plan) || describeChainDamage(run, catalog)) continue;
      const chain = catalog.chainOf(run);
      const isFound = (await this.isOnItsTapes(chain, listed)) && !describeChainDamage(run, catalog);
      if (!isFound) continue;
      for (const needed of chain) this.confirmed.add(needed);
      return run;
    }
    return undefined;
  }

  private async isOnItsTapes(chain: Run[], listed: ListedTape[]): Promise<boolean> {
    const isAudited = (volume: TapeRef): boolean => this.audited.some((tape) => isSameTape(volume, tape));
    // An exported set is meant to be out of reach.
    const isHere = ({ archives }: Run): boolean => !archives.some(({ exported }) => exported);
    for (const volume of chain.filter(isHere).flatMap(dataVolumesOf)) {
      const tape = isAudited(volume) ? undefined : listedTapeOf(volume, listed, this.catalog.runs);
      if (tape && !this.tried.has(tape)) await this.audit(tape, chain);
      if (!isAudited(volume)) return false;
    }
    return true;
  }

  /** Loads the tape, compares it with the catalog, and leaves it in the drive. */
  private async audit(listed: ListedTape, chain: Run[]): Promise<void> {
    const { catalog, drive } = this;
    this.tried.add(listed);
    const refused = refusalToLoad(listed) ?? (await drive.changer.load(listed.name));
    if (refused) return drive.notice(`warning: the tape ${listed.name} cannot be checked: ${refused.reason}`);
    const identity = await auditLoadedTape(drive, catalog, chain);
    if (identity) this.noteAudited(identity);
  }
}
