import { performance, type EventLoopUtilization } from 'node:perf_hooks';

const PERIOD_MS = 100;
const BUSY_SHARE = 0.85;

/**
 * Measures whether this side limits a transfer, by a slow device or a busy processor. A faster link is then no help.
 */
export class ReceiverLoad {
  private periodStart = performance.now();
  private loop: EventLoopUtilization = performance.eventLoopUtilization();
  private pausedMs = 0;
  private pausedAt: number | undefined;
  private wasBusy = false;

  get isPaused(): boolean {
    return this.pausedAt !== undefined;
  }

  /** Whether this side was busy in the last whole period. */
  get isBusy(): boolean {
    const now = performance.now();
    if (now - this.periodStart >= PERIOD_MS) this.endPeriod(now);
    return this.wasBusy;
  }

  notePaused(): void {
    this.pausedAt ??= performance.now();
  }

  noteResumed(): void {
    this.pausedMs += this.pausedSince(performance.now());
    this.pausedAt = undefined;
  }

  private pausedSince(now: number): number {
    return now - Math.max(this.pausedAt ?? now, this.periodStart);
  }

  private endPeriod(now: number): void {
    const loop = performance.eventLoopUtilization();
    const pausedShare = (this.pausedMs + this.pausedSince(now)) / (now - this.periodStart);
    this.wasBusy = Math.max(pausedShare, performance.eventLoopUtilization(loop, this.loop).utilization) > BUSY_SHARE;
    this.loop = loop;
    this.pausedMs = 0;
    this.periodStart = now;
  }
}
