import test from 'ava';
import { ProgressWatch } from '../../../dist/client/resuming/progress-watch.js';

/** Returns the watch after twenty connections that each last `lifeMs`. */
function afterLosses(lifeMs, stateAt) {
  let now = 0;
  const watch = new ProgressWatch({ holdMs: 600_000, silenceMs: 30_000 }, () => now);
  for (let loss = 0; loss < 20; loss++) {
    watch.noteConnected();
    now += lifeMs;
    watch.noteLoss(stateAt(loss));
  }
  return watch;
}

test('connections that fall silent and bring nothing are given up', (t) => {
  t.like(
    afterLosses(36_000, () => ({ progress: 5, unconfirmedBytes: 0 })),
    { shouldGiveUp: true, pauseMs: 5000 },
  );
});

test('connections that last, and never take what is sent, are given up', (t) => {
  t.true(afterLosses(900_000, () => ({ progress: 5, unconfirmedBytes: 10240 })).shouldGiveUp);
});

test('futile connections are slowed down, but not given up before the server would end its hold', (t) => {
  const watch = afterLosses(100, () => ({ progress: 5, unconfirmedBytes: 10240 }));
  t.like(watch, { shouldGiveUp: false, pauseMs: 5000 });
});

test('a single byte for each connection is reason to go on at once', (t) => {
  t.like(
    afterLosses(36_000, (loss) => ({ progress: loss, unconfirmedBytes: 10240 })),
    { shouldGiveUp: false, pauseMs: 0 },
  );
});

test('an idle link may break any number of times', (t) => {
  const watch = afterLosses(300_000, () => ({ progress: 5, unconfirmedBytes: 0 }));
  t.like(watch, { shouldGiveUp: false, pauseMs: 0 });
});
