import test from 'ava';
import { mock } from 'node:test';
import { TapeError } from 'tapewire';
import { retryUntilReady } from '../../dist/client/remote-device.js';

/** An open that fails `failures` times, each after `milliseconds`. */
function slowOpen(t, failures, milliseconds) {
  let now = 0;
  let left = failures;
  const clock = mock.method(performance, 'now', () => now);
  t.teardown(() => clock.mock.restore());
  return async () => {
    if (left === 0) return 'open';
    left--;
    now += milliseconds;
    throw new TapeError('EIO', 'Input/output error');
  };
}

test.serial("an open that fails after the driver's two minutes is tried again, with a notice", async (t) => {
  const notices = [];
  t.is(await retryUntilReady(slowOpen(t, 2, 120_000), (text) => notices.push(text)), 'open');
  t.regex(notices[1], /not ready after 4 minutes/);
});

test.serial('an open that fails at once is not tried again', async (t) => {
  await t.throwsAsync(retryUntilReady(slowOpen(t, 1, 50)), { message: 'Input/output error' });
});

test.serial('the waiting ends after three hours', async (t) => {
  await t.throwsAsync(retryUntilReady(slowOpen(t, 1000, 120_000)), { message: /not ready after 3 hours/ });
});
