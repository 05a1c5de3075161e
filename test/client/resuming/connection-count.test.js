import test from 'ava';
import { ConnectionCount } from '../../../dist/client/resuming/connection-count.js';

/** Plays a link for some seconds on a clock of its own. Returns each number of connections that it had. Rates are MB/s. */
function countsOn({ roundTripMs, wire, each, isBackedUp = true, most = Infinity, seconds = 20 }) {
  const count = new ConnectionCount(4);
  const counts = [1];
  let progress = 0;
  let askedAt;
  for (let now = 0; now < 1000 * seconds; now += 10) {
    const wanted = Math.min(count.wanted, most);
    if (wanted > counts.at(-1)) askedAt ??= now;
    if (wanted < counts.at(-1) || now >= askedAt + 3 * roundTripMs) {
      counts.push(wanted);
      askedAt = undefined;
    }
    const connections = counts.at(-1);
    progress += 10_000 * Math.min(wire, connections * each);
    count.note({ now, progress, roundTripMs, isBackedUp, connections, isConnecting: askedAt !== undefined });
  }
  return counts;
}

for (const [situation, link, counts] of [
  ['windows stay the limit', { roundTripMs: 100, wire: 1250, each: 30 }, [1, 4, 8]],
  ['four fill the wire', { roundTripMs: 100, wire: 70, each: 30 }, [1, 4]],
  ['windows are small', { roundTripMs: 100, wire: 10, each: 3 }, [1, 2, 4]],
  ['one fills the wire', { roundTripMs: 20, wire: 25, each: 150 }, [1, 2, 1]],
  ['the link is short', { roundTripMs: 1, wire: 125, each: 3000 }, [1]],
  ['the source or the drive is the limit', { roundTripMs: 100, wire: 125, each: 30, isBackedUp: false }, [1]],
  ['only one extra login works', { roundTripMs: 100, wire: 125, each: 30, most: 2 }, [1, 2]],
]) {
  test(`where ${situation}, the link has ${counts.join(', then ')}`, (t) => {
    t.deepEqual(countsOn(link), counts);
  });
}

test('where more connections bring nothing, an hour has few trials', (t) => {
  const counts = countsOn({ roundTripMs: 20, wire: 25, each: 150, seconds: 3600 });
  t.is(counts.filter((count) => count > 1).length, 10);
});
