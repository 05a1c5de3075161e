import test from 'ava';
import { MIN_WINDOW, MAX_WINDOW, WindowSize } from '../../dist/client/window-size.js';

const MIB = 2 ** 20;
const BATCH = MIB / 2;

/** A link on a clock of its own, which carries `rate` MiB a second and queues the rest. */
function linkWith(roundTrip, fixed) {
  let now = 0;
  let freeAt = 0;
  const size = new WindowSize(fixed, MAX_WINDOW, () => now);
  const pending = [];
  /** Keeps the window full for that long, and returns the MiB a second that were carried. */
  const carry = (milliseconds, rate) => {
    const end = now + milliseconds;
    let carried = 0;
    while (now < end) {
      while (pending.length * BATCH < size.bytes) {
        freeAt = Math.max(freeAt, now) + (1000 * BATCH) / (rate * MIB);
        pending.push({ due: freeAt + roundTrip, noteConfirmed: size.startTiming() });
      }
      const { due, noteConfirmed } = pending.shift();
      now = due;
      noteConfirmed(BATCH);
      carried += BATCH;
    }
    return (1000 * carried) / MIB / milliseconds;
  };
  return { size, carry };
}

for (const [roundTrip, rate] of [
  [1, 1000],
  [20, 500],
  [100, 300],
  [300, 100],
]) {
  test(`within eight round trips of ${roundTrip} ms, the window lets a link carry its ${rate} MiB/s`, (t) => {
    const { size, carry } = linkWith(roundTrip);
    carry(8 * roundTrip, rate);
    t.true(carry(1000, rate) > 0.98 * rate);
    const bandwidthDelay = (rate * MIB * roundTrip) / 1000;
    t.true(size.bytes <= Math.max(MIN_WINDOW, 6 * (bandwidthDelay + BATCH) + 1));
  });
}

test('the queue in front of a slow drive does not make the window grow', (t) => {
  const { size, carry } = linkWith(20);
  carry(60_000, 5);
  t.is(size.bytes, MIN_WINDOW);
});

test('the window stops at its cap, and shrinks when the rate falls', (t) => {
  const { size, carry } = linkWith(200);
  carry(5000, 2000);
  t.is(size.bytes, MAX_WINDOW);
  carry(30_000, 5);
  t.is(size.bytes, MIN_WINDOW);
});

test('a window that is given stays as it is, below and above those bounds', (t) => {
  for (const fixed of [MIB, 256 * MIB]) {
    const { size, carry } = linkWith(100, fixed);
    carry(5000, 300);
    t.is(size.bytes, fixed);
  }
});
