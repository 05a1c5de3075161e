// What a stream's command may do, and what the backup makes of it.
import test from 'ava';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listBackups } from 'tapewire/backup';
import { DUMP, MODES, streamSite } from '../support/stream-site.js';
import { until } from '../support/until.js';

const FAILURES = {
  'at-once': ['echo no such database >&2; exit 3', 'ended with 3'],
  late: ['cat dump; exit 4', 'ended with 4'],
  pipeline: ['(cat dump; exit 5) | cat', 'ended with 5'],
  'first-line': ['false\necho more', 'ended with 1'],
  killed: ['cat dump; kill -KILL $$', 'ended with SIGKILL'],
  'after-closing': ['cat dump; exec >&-; sleep 0.1; exit 6', 'ended with 6'],
  'cut-off': ['cat dump | head -c 10', 'ended with 141, as part of a pipeline was cut off by the next'],
  unknown: ['no-such-program', 'ended with 127'],
  empty: ['true', 'printed nothing'],
};

const textIn = ({ home }, name) => (existsSync(join(home, name)) ? readFileSync(join(home, name), 'utf8') : '');

/** Whether the process whose id is in the file `pid` has ended. It may not have been reaped. */
function hasEnded(site) {
  try {
    return / Z /.test(readFileSync(`/proc/${Number(textIn(site, 'pid'))}/stat`, 'utf8'));
  } catch {
    return textIn(site, 'pid') !== '';
  }
}

for (const mode of MODES) {
  test.serial(`${mode}: a command that fails costs only its own stream, and raises the alarms`, async (t) => {
    const alarms = [
      'metrics-file = "metrics"',
      `on-finish = 'echo "$TAPEWIRE_STATUS $TAPEWIRE_SUMMARY" >tapewire/said'`,
    ];
    const site = await streamSite(mode, { lines: alarms });
    const bytes = site.dump('dump', 2_500_000);
    const failing = Object.entries(FAILURES);
    site.plan({ ...Object.fromEntries(failing.map(([name, [command]]) => [name, command])), [DUMP]: 'cat dump' });
    const { status, stderr } = await site.attempt('backup');
    t.is(status, 2);
    t.deepEqual(
      stderr.match(/\S+: NOT stored.*/g),
      failing.map(([name, [, reason]]) => `${name}: NOT stored: its command ${reason}`),
    );
    t.regex(stderr, /at-once: no such database\n/);
    t.regex(textIn(site, 'said'), /^2 .*it LACKS at-once, late,/);
    t.regex(textIn(site, 'metrics'), /_status\S+ 2\n.*_last_success\S+ 0\n.*_missed_folders\S+ 9\n/s);
    await site.ok('verify');
    const restored = await site.restore();
    t.is(restored.status, 1);
    t.true(restored.read(DUMP).equals(bytes));
    t.is(String(restored.read(`${site.source}/a`)), 'first');
    t.deepEqual(
      Object.keys(FAILURES).filter((name) => existsSync(join(restored.to, name))),
      [],
    );
  });

  test.serial(`${mode}: a command that hangs is stopped after wait-for-host`, async (t) => {
    const site = await streamSite(mode, { lines: ['wait-for-host = "1s"'] });
    site.dump('dump', 1_500_000);
    site.plan({ [DUMP]: 'cat dump; sleep 600 & echo $! >pid; wait' });
    const { status, stderr } = await site.attempt('backup');
    t.is(status, 2);
    t.regex(stderr, /NOT stored: its command printed nothing for 1 ?s/);
    t.true(hasEnded(site));
  });

  test.serial(`${mode}: SIGTERM stops the command, lets it clean up, and leaves no backup`, async (t) => {
    const site = await streamSite(mode);
    site.dump('dump', 3_000_000);
    const cleanUp = `trap 'sleep 0.2; echo cleaning up >&2; echo done >cleaned' EXIT`;
    site.plan({ [DUMP]: `${cleanUp}; cat dump; sleep 600 & echo $! >pid; wait` });
    const { child, done } = site.begin('backup');
    await until(() => textIn(site, 'pid') !== '');
    child.kill('SIGTERM');
    t.is((await done).status, 2);
    t.true(hasEnded(site));
    t.is(textIn(site, 'cleaned'), 'done\n');
    t.deepEqual(await listBackups(site.planFile), []);
    site.plan({ [DUMP]: 'echo next' });
    await site.ok('backup');
    t.is(await site.ok(`restore --stdout ${DUMP}`), 'next\n');
  });
}

test.serial('a hanging command that ignores SIGTERM is killed', async (t) => {
  const site = await streamSite('plain', { lines: ['wait-for-host = "1s"'] });
  site.plan({ [DUMP]: `trap '' TERM; echo $$ >pid; exec sleep 600` });
  t.is((await site.attempt('backup')).status, 2);
  await until(() => hasEnded(site));
});

test.serial('a command that fails is not waited for, though its child has the output open', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'echo start; sleep 600 & echo $! >pid; exit 3' });
  t.regex((await site.attempt('backup')).stderr, /NOT stored: its command ended with 3/);
  t.true(hasEnded(site));
});

test.serial('what a child prints after the command has succeeded is part of the stream', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'echo early; (sleep 0.3; echo late) &' });
  await site.ok('backup');
  t.is(await site.ok(`restore --stdout ${DUMP}`), 'early\nlate\n');
});

test.serial('a child that never closes the output fails the stream, and is named as the cause', async (t) => {
  const site = await streamSite('plain', { lines: ['wait-for-host = "1s"'] });
  site.plan({ [DUMP]: 'echo all; sleep 600 & echo $! >pid' });
  t.regex((await site.attempt('backup')).stderr, /NOT stored: its command has ended, but a child has kept its output/);
  t.true(hasEnded(site));
});

test.serial('a service that a successful command has started is left running', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'echo all; sleep 600 >/dev/null & echo $! >pid' });
  await site.ok('backup');
  t.false(hasEnded(site));
  process.kill(Number(textIn(site, 'pid')));
});

test.serial('a command can open /dev/stdout and /dev/stderr, reads no input, and is told the level', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'cat; echo level $TAPEWIRE_LEVEL >/dev/stdout; printf remark >/dev/stderr' });
  const { status, stderr } = await site.attempt('backup', 'typed');
  t.is(status, 0);
  t.regex(stderr, /db\/all.sql: remark\n/);
  t.is(await site.ok(`restore --stdout ${DUMP}`), 'level 0\n');
});

test.serial('a flood of messages is cut short, and does not block the command', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'seq 100000 >&2; echo all' });
  const { status, stderr } = await site.attempt('backup');
  t.is(status, 0);
  t.regex(stderr, /all.sql: 1000\n.*its further messages are left out\n$/);
});

test.serial('what .bashrc prints does not get into a stream when the backup is started through ssh', async (t) => {
  const site = await streamSite('plain');
  writeFileSync(join(site.cwd, '.bashrc'), 'echo welcome');
  site.plan({ [DUMP]: 'echo all' });
  await site.script('HOME=$PWD SHLVL=0 SSH_CLIENT="127.0.0.1 1 22" exec tapewire backup');
  t.is(await site.ok(`restore --stdout ${DUMP}`), 'all\n');
});
