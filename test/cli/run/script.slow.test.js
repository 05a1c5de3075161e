import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, shellScript, start, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { injectFaults } from '../../support/servers.js';
import { until } from '../../support/until.js';

const test = testWith('tar', 'cpio', 'mt-gnu', 'gzip');

/** A server, and a folder with the file `big` in which scripts run. */
async function site(t, options) {
  const { server, env: serverEnv } = await workshop(t, options);
  const cwd = tempFolder();
  const env = { ...serverEnv, TMPDIR: tempFolder() };
  writeFileSync(join(cwd, 'big'), Buffer.alloc(200_000, 'text'));
  const begin = (body, flags = []) => start(TAPEWIRE, ['run', ...flags, shellScript(body)], { cwd, env });
  return { server, cwd, env, begin, play: (body, flags) => begin(body, flags).done };
}

test("a script's tar, cpio and mt reach the server, in pipelines and inner scripts, and print nothing", async (t) => {
  const { play, env } = await site(t);
  const inner = shellScript('echo big | cpio -o --quiet -F localhost:/dev/rmt0');
  const result = await play(`set -e; drive=localhost:/dev/rmt0; tar czf $drive big; mt eod; ${inner}
    tar -xzOf $drive | cmp - big; mt -f $TAPE fsf; cpio -it --quiet -I $drive`);
  t.like(result, { status: 0, stdout: 'big\n', stderr: '' });
  t.deepEqual(readdirSync(env.TMPDIR), []);
});

test('a link that breaks and comes back is not mentioned for a script that succeeds', async (t) => {
  const { server, play } = await site(t, { testing: true });
  await injectFaults(server, { breakAfterBytes: '100K' });
  t.like(await play('tar -cf $TAPE big'), { status: 0, stderr: '' });
  t.regex((await play('tar -cf $TAPE big absent')).stderr, /was lost.*\ntapewire: tar failed with status 2/s);
});

test('a command without a remote archive has the same output, status, input and descriptors', async (t) => {
  const { cwd, env } = await site(t);
  const script = shellScript(`tar -cf a.tar big absent; echo $?
    tar -tf - <a.tar; unset TAPE
    tar --force-local -cf at:noon big; echo $?
    tar -cvf b.tar --mtime '2020-01-01 12:00' --transform s:big:small: --show-transformed big
    trap '' HUP; tar -xf a.tar --to-command='echo "$PATH"; grep SigIgn /proc/self/status; cat <&4'
    mt -f big rewind; echo $?
    cpio -o </dev/null | wc -c
    command -v gnutar; cat; exit 7`);
  const play = (words) => run('bash', ['-c', `${words} ${script} 4< <(echo piped)`], { cwd, env, input: 'typed\n' });
  const alone = await play('');
  t.regex(alone.stdout, /^2\nbig\n0\nsmall\n.*piped\n.*typed\n$/s);
  t.deepEqual(await play('tapewire run'), alone);
});

test('a lost write fails the run, even if its script and the script around that ignore it', async (t) => {
  const { server, play } = await site(t, { testing: true });
  await injectFaults(server, { failClose: true });
  const inner = shellScript('tar -czf $TAPE big 2>/dev/null; echo inner $?');
  const { status, stdout, stderr } = await play(`tapewire run ${inner} 2>/dev/null; echo outer $?`);
  t.is(stdout, 'inner 2\nouter 2\n');
  t.regex(stderr, /^tapewire: \S+ ended with status 0, but 1 command in it failed: .*NOT whole.*close failed.*\n$/);
  t.is(status, 2);
});

for (const [title, body, cause] of [
  ['a command that cannot start', 'NODE_OPTIONS=--bad tar -cf $TAPE big', /1 command in it ended while starting/],
  ["the loss of run's folder", 'find $TMPDIR -mindepth 1 -delete', /it has removed/],
]) {
  test(`${title} fails the run, though the script ignores it`, async (t) => {
    const { status, stderr } = await (await site(t)).play(`${body}; true`);
    t.is(status, 2);
    t.regex(stderr, cause);
  });
}

test('a script may empty the temporary folder, and gets variables that are not UTF-8 as they are', async (t) => {
  const { cwd, env } = await site(t);
  const script = shellScript(`rm -rf $TMPDIR/*; ls "$SRC"/* | cpio -o --quiet -F localhost:/dev/rmt0
    cpio -it --quiet -F localhost:/dev/rmt0 | wc -l
    tar -cf localhost:/dev/rmt0 big; tar -xf localhost:/dev/rmt0 --to-command='cat >/dev/null; ls "$SRC"'`);
  const line = `export SRC=$'caf\\xe9'; mkdir $SRC; touch $SRC/f; tapewire run ${script}`;
  t.like(await run('bash', ['-c', line], { cwd, env }), { status: 0, stdout: '1\nf\n', stderr: '' });
});

test('a script may try a read that fails, and may stop reading early', async (t) => {
  const { play } = await site(t);
  const result = await play(`drive=localhost:/dev/rmt0; tar -tf $drive 2>/dev/null || echo blank
    tar -cf $drive big; tar -xOf $drive | head -c 4`);
  t.like(result, { status: 0, stdout: 'blank\ntext', stderr: '' });
});

test("a command that run refuses does not get tar's harmless status 1", async (t) => {
  const { play, cwd } = await site(t);
  t.like(await play('tar -czf $TAPE --remove-files big; echo $?'), { status: 2, stdout: '2\n' });
  t.true(existsSync(join(cwd, 'big')));
});

test('run waits for the commands that a script has left in the background', async (t) => {
  const { play } = await site(t, { capacity: 300_000 });
  const { status, stderr } = await play('(tar -cf $TAPE big; tar -cf $TAPE big) >/dev/null 2>&1 &');
  t.regex(stderr, /1 command in it failed: .*the tape is full/);
  t.is(status, 2);
});

test('a job that outlives the run still finds its tar', async (t) => {
  const { play, cwd } = await site(t);
  const job =
    'hash tar; for _ in $(seq 600); do [ -e go ] && break; sleep 0.1; done; tar -cf $TAPE big && touch stored';
  t.is((await play(`bash -c '${job}' >/dev/null 2>&1 &`)).status, 0);
  writeFileSync(join(cwd, 'go'), '');
  await until(() => existsSync(join(cwd, 'stored')));
});

test('a full path, a new PATH, a saved path and an inner run all work, and flags reach each command', async (t) => {
  const { server, play } = await site(t);
  const { status, stderr } = await play(
    `set -e; rsh=--rsh-command=$(command -v tapewire-rsh); saved=$(command -v tar)
    /bin/tar $rsh -c big; tapewire run tar -c big
    mkdir links; ln -s "$saved" links/tar; PATH=$PWD/links:$PATH tar -cf local.tar big
    PATH=\${PATH#*:}; tar $rsh -c big; "$saved" -cf $TAPE big`,
    ['--verbose'],
  );
  t.regex(stderr, /^tapewire: 200 KiB stored in .*\n$/);
  t.is(status, 0);
  t.is(filesOn(server.image()).filter((records) => records.length > 0).length, 4);
});

test('a signal to run ends the script and its remote command', async (t) => {
  const { begin, cwd } = await site(t);
  const job = begin('mkfifo names; tar -cvf $TAPE -T - 0<>names; touch went-on');
  await until(() => existsSync(join(cwd, 'names')));
  writeFileSync(join(cwd, 'names'), 'big\n');
  await job.waitFor(/^big$/m);
  job.child.kill('SIGTERM');
  t.like(await job.done, { status: 'SIGTERM' });
  t.false(existsSync(join(cwd, 'went-on')));
});

testWith('tar', 'script')('after Ctrl-C, bash cleans up and does not go on behind its tar', async (t) => {
  const { cwd, env } = await site(t);
  const body = 'mkfifo names; exec 5<>names; echo big >&5; tar -cvf $TAPE -T - <&5; touch went-on';
  writeFileSync(join(cwd, 'nightly'), `trap 'echo >>traps' EXIT; ${body}`);
  const job = start('script', ['-qec', 'exec tapewire run bash nightly', '/dev/null'], { cwd, env, input: null });
  await job.waitFor(/big/);
  job.child.stdin.write('\x03');
  t.is((await job.done).status, 130);
  t.false(existsSync(join(cwd, 'went-on')));
  t.is(readFileSync(join(cwd, 'traps'), 'utf8'), '\n');
});

test('run says how to start a script that it cannot, and when a script has not used it', async (t) => {
  const { cwd, env, play } = await site(t);
  t.regex((await run(TAPEWIRE, ['run', './big'], { cwd, env })).stderr, /use "tapewire run sh .\/big"/);
  t.regex((await play('true', ['-v'])).stderr, /nothing went through Tapewire/);
});
