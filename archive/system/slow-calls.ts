// Times calls, to detect whether a tree lies behind a network or on a cold disk.

/** A call that is answered from the cache takes a hundredth of this. */
const SLOW_MS = 0.2;
/** A call may also be late because another process had the processor, so no single call decides. */
const MAX_COUNTED_MS = 2;
const QUICK_CALL_CREDIT_MS = 0.02;
const ENOUGH_MS = 8;
/** Threads hide how long calls take, so after this many files the calls are made one by one, and timed, again. */
const FILES_BETWEEN_TIMINGS = 2048;

export class SlowCalls {
  private waitedMs = 0;
  private filesLeft = 0;

  get areSlow(): boolean {
    return this.filesLeft > 0;
  }

  /** Call after a call that began at `start`, by `performance.now()`. `workMs` is what its size alone may cost. */
  note(start: number, workMs = 0): void {
    const waited = performance.now() - start - workMs;
    if (waited < SLOW_MS) this.waitedMs = Math.max(0, this.waitedMs - QUICK_CALL_CREDIT_MS);
    else this.waitedMs += Math.min(waited, MAX_COUNTED_MS);
    if (this.waitedMs < ENOUGH_MS) return;
    this.waitedMs = 0;
    this.filesLeft = FILES_BETWEEN_TIMINGS;
  }

  countFile(): void {
    if (this.filesLeft > 0) this.filesLeft--;
  }
}
