import test from 'ava';

/**
 * Shares a costly set-up between the tests of a file. The result is a function that runs `setUp` when it is first
 * called, so a test that runs alone pays only for what it uses. `setUp` is given a stand-in for `t`, whose teardowns
 * run after the last test.
 */
export function oncePerFile(setUp) {
  const teardowns = [];
  let result;
  test.after.always(async () => {
    for (const teardown of teardowns.reverse()) await teardown();
  });
  return () => {
    result ??= setUp({ teardown: (action) => teardowns.push(action) });
    return result;
  };
}
