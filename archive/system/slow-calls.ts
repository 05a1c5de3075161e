// Times calls, to detect whether a tree lies behind a network or on a cold disk.

/** A call that is answered from the cache takes a hundredth of this. */
const SLOW_MS = 0.2;
/** A call may also be late because another process had the processor, so no single call decides. */
const MOST_COUNTED_MS = 2;
const FORGIVEN_BY_QUICK_CALL_MS = 0.02;
const ENOUGH_MS = 8;
/** Threads hide how long calls take, so after this many files the calls are made one by one, and timed, again. */
const FILES_PER_SPELL = 2048;

export class SlowCalls {
  private lostMs = 0;
  private filesLeft = 0;

  get areSlow(): boolean {
    return this.filesLeft > 0;
  }

  /** Call after a call that began at `start`, by `performance.now()`. `workMs` is what its size alone may cost. */
  note(start: number, workMs = 0): void {
    const waited = performance.now() - start - workMs;
    if (waited < SLOW_MS) this.lostMs = Math.max(0, this.lostMs - FORGIVEN_BY_QUICK_CALL_MS);
    else this.lostMs += Math.min(waited, MOST_COUNTED_MS);
    if (this.lostMs < ENOUGH_MS) return;
    this.lostMs = 0;
    this.filesLeft = FILES_PER_SPELL;
  }

  countFile(): void {
    if (this.filesLeft > 0) this.filesLeft--;
  }
}
