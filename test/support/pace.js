// When a scripted device answers. Time is counted in turns of the event loop, so no test depends on a clock.
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';

export async function turns(count) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

/** A function that gives each of the values in turn, round and round. */
export function cycle(values) {
  let given = 0;
  return () => {
    const value = values[given % values.length];
    given++;
    return value;
  };
}

/** A pace that holds each answer back for the next of these numbers of turns. */
export function delayedBy(delays) {
  const nextDelay = cycle(delays);
  return () => turns(nextDelay());
}

export const anyDelays = fc.array(fc.nat(3), { minLength: 1, maxLength: 4 });

/** A pace that the test stops and starts. It lets answers through until it is shut. */
export class Gate {
  #opened;
  #open;

  pace = () => this.#opened;

  shut() {
    this.#opened = new Promise((resolve) => {
      this.#open = resolve;
    });
  }

  open() {
    this.#open();
  }
}

/** Whether a promise is still waiting, once all that needs no answer has had its turn. */
export function isPending(promise) {
  const settled = () => false;
  return Promise.race([promise.then(settled, settled), turns(10).then(() => true)]);
}
