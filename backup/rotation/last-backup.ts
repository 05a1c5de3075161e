// Before a tape is recycled, the backup that has made its runs expire is looked for on its own tapes. Another program
// may have written over it, and the expired runs would then be the only ones left.
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { harmToChain } from '../catalog/harm.js';
import type { Run } from '../catalog/run.js';
import { objectionToChain, TapeAudit, unusableBase } from '../storing/base.js';
import type { TapeFetcher } from '../tapes/tape-fetcher.js';
import { tapeNamesIn } from '../tapes/tape-name.js';

export class LastBackupCheck {
  /** The tapes that the run has compared with the catalog. */
  readonly audited = new Set<string>();

  /** `chain` is all that the run builds on. */
  constructor(
    private readonly catalog: Catalog,
    private readonly chain: Run[],
    private readonly fetcher: TapeFetcher,
    private readonly onNotice: ((text: string) => void) | undefined,
  ) {}

  /** Says whether it has loaded any tape. The catalog notes each loss. Throws `ERR_BASE` for one in the run's chain. */
  async check(listed: ListedTape[]): Promise<boolean> {
    const before = this.audited.size;
    for (let name = this.nextTape(listed); name !== undefined; name = this.nextTape(listed)) await this.audit(name);
    const objection = this.chain.map((run) => objectionToChain(run, this.catalog)).find(Boolean);
    if (objection) throw unusableBase(objection);
    return this.audited.size > before;
  }

  private get needed(): Run[] {
    const { catalog } = this;
    const latest = catalog.runs.findLast((run) => !harmToChain(run, catalog));
    return [...new Set([...(latest ? catalog.chainOf(latest) : []), ...this.chain])];
  }

  private nextTape(listed: ListedTape[]): string | undefined {
    return tapeNamesIn(this.needed).find(
      (name) => !this.audited.has(name) && listed.some((tape) => tape.name === name),
    );
  }

  private async audit(name: string): Promise<void> {
    const { catalog, needed, onNotice } = this;
    this.audited.add(name);
    try {
      await this.fetcher.lookAt(name, (tape) => new TapeAudit(tape, name, catalog, onNotice).check(needed));
    } catch (error) {
      if (!hasCode(error, 'ERR_BASE', 'ERR_BLOCK_SIZE')) throw error;
    }
  }
}
