// A slow client sends its records in batches that are seconds apart. A rate is therefore measured from one batch to
// another, and not from one status to the next.
const WINDOW_MS = 20_000;
const MIN_STEPS = 3;
const MIN_STALL_MS = 5000;
/** A job has stalled when this many of its batches have failed to come. */
const MISSED_STEPS = 3;

class Rate {
  /** The moments at which the count was seen to have changed. */
  #steps = [];
  #last;
  #now;

  note(clock, bytes) {
    this.#now = clock;
    if (this.#last?.bytes === bytes) return;
    const step = { clock, bytes };
    if (this.#last) this.#steps.push(step);
    this.#last = step;
    while (this.#steps.length > MIN_STEPS && clock - this.#steps[0].clock > WINDOW_MS) this.#steps.shift();
  }

  get value() {
    const [first, second] = this.#steps;
    const last = this.#last;
    const quietMs = this.#now - last.clock;
    if (!second) return quietMs > WINDOW_MS ? 0 : undefined;
    const spanMs = last.clock - first.clock;
    if (quietMs > Math.max(MIN_STALL_MS, (MISSED_STEPS * spanMs) / (this.#steps.length - 1))) return 0;
    return (1000 * Math.max(0, last.bytes - first.bytes)) / spanMs;
  }
}

export class Rates {
  #rates = new Map();

  /** @param {{ clock: number, jobs: { id: number, started: string, read: number, written: number }[] }} status */
  note({ clock, jobs }) {
    const rates = new Map();
    for (const job of jobs) {
      const rate = this.#rates.get(keyOf(job)) ?? new Rate();
      rate.note(clock, job.read + job.written);
      rates.set(keyOf(job), rate);
    }
    this.#rates = rates;
  }

  /** @returns {number | undefined} Bytes a second, or undefined until that is known. */
  of(job) {
    return this.#rates.get(keyOf(job))?.value;
  }
}

/** A restarted server uses the same ids again. */
function keyOf({ id, started }) {
  return `${id} ${started}`;
}
