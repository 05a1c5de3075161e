import type { Terms } from '../../protocol/resumption.js';
import { backOffMs } from '../../shared/system/retry.js';

const FUTILE_BEFORE_PAUSING = 3;
const FUTILE_BEFORE_GIVING_UP = 5;

/**
 * Detects reconnections that make no progress. Where large packets are dropped, for example, every resumption succeeds
 * and no record ever arrives.
 */
export class ProgressWatch {
  private progress = 0;
  private connectedAt = 0;
  private futileInARow = 0;
  private futileSince = 0;

  constructor(
    private readonly terms: Terms,
    private readonly now: () => number = () => performance.now(),
  ) {}

  /** How long to wait before the next attempt. */
  get pauseMs(): number {
    if (this.futileInARow < FUTILE_BEFORE_PAUSING) return 0;
    return backOffMs(this.futileInARow - FUTILE_BEFORE_PAUSING);
  }

  get shouldGiveUp(): boolean {
    return this.futileInARow >= FUTILE_BEFORE_GIVING_UP && this.now() - this.futileSince > this.terms.holdMs;
  }

  noteConnected(): void {
    this.connectedAt = this.now();
  }

  noteLoss({ progress, unconfirmedBytes }: { progress: number; unconfirmedBytes: number }): void {
    // A connection that outlasted the silence timeout has carried heartbeats, and so all that was sent before them.
    const wasIdle = unconfirmedBytes === 0 && this.now() - this.connectedAt > 2 * this.terms.silenceMs;
    const wasFutile = progress === this.progress && !wasIdle;
    this.progress = progress;
    if (this.futileInARow === 0) this.futileSince = this.now();
    this.futileInARow = wasFutile ? this.futileInARow + 1 : 0;
  }
}
