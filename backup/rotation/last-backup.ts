// Before a tape is recycled, the backup that has made its runs expire is looked for on its own tapes. Another program
// may have written over it, or a tape may be gone, and the expired runs would then be the only ones left.
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { harmToChain } from '../catalog/harm.js';
import { dataTapesOf, hasFolder, hasMissed, type Run } from '../catalog/run.js';
import type { Plan } from '../plan/plan.js';
import { objectionToChain, TapeAudit, unusableBase } from '../storing/base.js';
import type { TapeFetcher } from '../tapes/tape-fetcher.js';
import { isOfOtherPlan } from './retention.js';

interface Surroundings {
  plan: Plan;
  catalog: Catalog;
  fetcher: TapeFetcher;
  onNotice: ((text: string) => void) | undefined;
}

export class LastBackupCheck {
  /** The newest backups that have been found, with their lower levels. They are kept, whatever `keep` says. */
  readonly confirmed = new Set<Run>();
  isDone = false;
  /** Whether each tape that was tried could be compared with the catalog. */
  private readonly audits = new Map<string, boolean>();

  constructor(private readonly surroundings: Surroundings) {}

  /** For a tape that the run has compared by itself. */
  noteAudited(name: string): void {
    this.audits.set(name, true);
  }

  /** The catalog notes each loss. Throws `ERR_BASE` for one in `chain`, which is all that the run builds on. */
  async run(chain: Run[], listed: ListedTape[]): Promise<void> {
    this.isDone = true;
    await this.isOnItsTapes(chain, listed);
    const objection = chain.map((run) => objectionToChain(run, this.surroundings.catalog)).find(Boolean);
    if (objection) throw unusableBase(objection);
    const latest = await this.confirmNewest(() => true, listed);
    if (latest?.lacksFiles) await this.confirmNewest(({ lacksFiles }) => !lacksFiles, listed);
    for (const { folder } of latest?.missed ?? []) {
      await this.confirmNewest((run) => hasFolder(run, folder) && !hasMissed(run, folder), listed);
    }
  }

  private async confirmNewest(willDo: (run: Run) => boolean, listed: ListedTape[]): Promise<Run | undefined> {
    const { plan, catalog } = this.surroundings;
    for (const run of catalog.runs.toReversed()) {
      if (!willDo(run) || isOfOtherPlan(run, plan) || harmToChain(run, catalog)) continue;
      const chain = catalog.chainOf(run);
      const isFound = (await this.isOnItsTapes(chain, listed)) && !harmToChain(run, catalog);
      if (!isFound) continue;
      for (const needed of chain) this.confirmed.add(needed);
      return run;
    }
    return undefined;
  }

  private async isOnItsTapes(chain: Run[], listed: ListedTape[]): Promise<boolean> {
    for (const name of new Set(chain.flatMap(dataTapesOf))) {
      const tape = listed.find((candidate) => candidate.name === name);
      if (!this.audits.has(name)) this.audits.set(name, tape !== undefined && (await this.audit(tape, chain)));
      if (!this.audits.get(name)) return false;
    }
    return true;
  }

  private async audit(listed: ListedTape, chain: Run[]): Promise<boolean> {
    const { catalog, fetcher, onNotice } = this.surroundings;
    try {
      return await fetcher.lookAt(listed, (tape) => new TapeAudit(tape, listed.name, catalog, onNotice).check(chain));
    } catch (error) {
      if (!hasCode(error, 'ERR_BASE', 'ERR_BLOCK_SIZE')) throw error;
      return hasCode(error, 'ERR_BASE');
    }
  }
}
