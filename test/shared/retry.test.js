import test from 'ava';
import { backOffMs, retry } from '../../dist/shared/system/retry.js';

const AN_HOUR = 3_600_000;

/** An attempt that fails `count` times, each with its number as the message. */
function failing(count) {
  let tries = 0;
  return () => {
    tries++;
    if (tries <= count) throw new Error(String(tries));
    return `try ${tries}`;
  };
}

test('a first success asks no policy', async (t) => {
  t.is(await retry(failing(0), () => t.fail()), 'try 1');
});

test('the policy is told each failure and its number, until an attempt succeeds', async (t) => {
  const failures = [];
  const policy = ({ error, tries }) => {
    failures.push([error.message, tries]);
    return 0;
  };
  t.is(await retry(failing(2), policy), 'try 3');
  t.deepEqual(failures, [
    ['1', 1],
    ['2', 2],
  ]);
});

test('the last failure is thrown when the policy gives up', async (t) => {
  const policy = async ({ tries }) => (tries < 3 ? 0 : undefined);
  await t.throwsAsync(
    retry(async () => Promise.reject(new Error('late')), policy),
    { message: 'late' },
  );
  await t.throwsAsync(retry(failing(9), policy), { message: '3' });
});

test('a policy may throw an error of its own', async (t) => {
  const own = new Error('still busy');
  await t.throwsAsync(
    retry(failing(1), () => Promise.reject(own)),
    { is: own },
  );
});

test('the time waited is counted from the first attempt', async (t) => {
  const policy = ({ waitedMs, tries }) => (waitedMs < 50 && tries < 1000 ? 5 : undefined);
  const { message: tries } = await t.throwsAsync(retry(failing(Infinity), policy));
  t.true(Number(tries) < 1000);
});

test('an abort ends the pause, and no attempt follows', async (t) => {
  const stop = new AbortController();
  const attempt = failing(1);
  const policy = () => {
    setImmediate(() => stop.abort());
    return AN_HOUR;
  };
  await t.throwsAsync(retry(attempt, policy, stop.signal), { code: 'ABORT_ERR' });
  t.is(attempt(), 'try 2');
});

test('the back-off doubles from 50 ms, and stops at 5 s', (t) => {
  t.deepEqual([0, 1, 2, 6, 7, 5000].map(backOffMs), [50, 100, 200, 3200, 5000, 5000]);
});
