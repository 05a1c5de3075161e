// A client that is interrupted frees its drive for everyone. One that is killed frees it for its own user.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { siteWithTwoTapes } from '../../support/backup-site.js';
import { openAndClose } from '../../support/devices.js';
import { testWith } from '../../support/needs.js';
import { RMT, ROOT, RSH, run, start, tapewire, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { roughRelay } from '../../support/rough-link/relay.js';
import { roughRoute } from '../../support/rough-link/routes.js';
import { injectFaults, sshProgram, writeKeyPair } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';
import { until } from '../../support/until.js';

const test = testWith('tar', 'ssh', 'sshd');
const DRIVE = 'localhost:/dev/nrmt0';
const HELD = { code: 'EBUSY', message: /held until/ };

const logged = (route, pattern) =>
  pattern.test(route.log ? route.log.lines.map(({ message }) => message).join('\n') : textOf(route.logFile));
const openLocally = ({ data }) => openAndClose('/dev/nrmt0', { dataFolder: data });

function textOf(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Starts a command in a process group of its own, and waits until it has the drive. */
async function holding(route, script) {
  const job = start('bash', ['-c', `exec ${script}`], { env: route.env, detached: true, input: null });
  // dd opens its target once it has something to write.
  if (script === WAITING.dd) job.child.stdin.write('x');
  await until(() => logged(route, /open/));
  return { ...job, signalAll: (signal) => process.kill(-job.child.pid, signal) };
}

const WAITING = {
  dd: `tapewire dd of=${DRIVE}`,
  'run tar': `tapewire run tar -b1 -cf ${DRIVE} -C /etc passwd -T -`,
  'run tar -M': `tapewire run tar -cMf ${DRIVE} -T -`,
  'stock tar': `tar --rsh-command=${RSH} -cf ${DRIVE} -T -`,
};

for (const routeName of ['tcp', 'ssh', 'forced']) {
  for (const [name, script] of Object.entries(WAITING)) {
    test(`Ctrl-C in ${name} frees the drive, over ${routeName}`, async (t) => {
      const route = await roughRoute(t, routeName);
      const job = await holding(route, script);
      job.signalAll('SIGINT');
      const { status, stderr } = await job.done;
      t.not(status, 0);
      t.notRegex(stderr, /trying again/);
      await t.notThrowsAsync(openLocally(route));
    });
  }

  test(`after a killed client, only a writer of its own user gets the drive, over ${routeName}`, async (t) => {
    const route = await roughRoute(t, routeName);
    const job = await holding(route, WAITING.dd);
    job.signalAll('SIGKILL');
    await until(() => logged(route, /link lost/));
    await t.throwsAsync(openLocally(route), HELD);
    const mt = (...words) => tapewire(['mt', '-f', DRIVE, ...words], { env: route.env });
    t.regex((await mt('status')).stderr, /held until/);
    t.like(await mt('weof', '0'), { status: 0, stderr: '' });
    t.like(await mt('rewind'), { status: 0, stderr: '' });
  });
}

test('a goodbye does not wait behind the records that a slow drive has yet to take', async (t) => {
  const route = await roughRoute(t, 'tcp', { testing: true });
  await injectFaults(route.server, { bytesPerSecond: 20_000 });
  const job = await holding(route, `tapewire dd if=/dev/zero of=${DRIVE}`);
  await until(() => route.relay.passages[0].bytes.up > 2 ** 21);
  job.signalAll('SIGTERM');
  await job.done;
  await openLocally(route);
  t.like(route.log.of('given up'), [{ reason: 'the client was interrupted' }]);
});

test('mt dies of its signal, having said goodbye', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const plans = [{ kind: 'stall', up: 310 }];
  route.relay.plan = () => plans.shift() ?? {};
  const job = start(TAPEWIRE, ['mt', '-f', DRIVE, 'rewind'], { env: route.env });
  await until(() => route.relay.breaks.length === 1 && logged(route, /open/));
  job.child.kill('SIGINT');
  t.like(await job.done, { status: 'SIGINT' });
  await openLocally(route);
});

test('a listing whose reader has had enough frees the drive, and says nothing', async (t) => {
  const route = await roughRoute(t, 'tcp');
  await tapewire(['tar', '-cf', 'localhost:/dev/rmt0', '.'], { env: route.env, cwd: plainTree(1, 9e6) });
  const script = `tapewire tar -xOf ${DRIVE} | head -c 1 >/dev/null; exit \${PIPESTATUS[0]}`;
  t.like(await run('bash', ['-c', script], { env: route.env }), { status: 2, stderr: '' });
  await openLocally(route);
});

test('a program that exits with its device open frees the drive', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const program = `import { openDevice } from 'tapewire'; await openDevice('${DRIVE}'); process.exit(3);`;
  t.like(await run(process.execPath, ['--input-type=module', '-e', program], { env: route.env, cwd: ROOT }), {
    status: 3,
  });
  await openLocally(route);
});

for (const [name, status] of [
  ['run tar', 143],
  ['run tar -M', 2],
]) {
  test(`"${name}" that is told to end does not wait for its link`, async (t) => {
    const route = await roughRoute(t, 'tcp');
    const job = await holding(route, WAITING[name]);
    route.relay.blackOut();
    await job.waitFor(/was lost/);
    job.child.kill('SIGTERM');
    t.like(await job.done, { status });
  });
}

test('behind sshd, a key with another forced command is another user', async (t) => {
  const route = await roughRoute(t, 'forced');
  const { sshd, data } = route;
  const folder = tempFolder();
  const line = `restrict,command="${RMT} --data ${data} --right read" ${writeKeyPair(join(folder, 'id')).public}\n`;
  writeFileSync(join(sshd.folder, 'id.pub'), line, { flag: 'a' });
  const job = await holding(route, WAITING.dd);
  job.signalAll('SIGKILL');
  await until(() => logged(route, /link lost/));
  await t.throwsAsync(openDevice(DRIVE, { sshCommand: sshProgram(folder, sshd.port, sshd.hostKey) }), HELD);
  await openAndClose(DRIVE, { ...route.options, access: 'write' });
});

test('behind sshd, a right that the settings have withdrawn meanwhile stays withdrawn', async (t) => {
  const settings = join(tempFolder(), 'server.toml');
  const grant = (right) => writeFileSync(settings, `[[users]]\nname = "web1"\nright = "${right}"\n`);
  grant('write');
  const route = await roughRoute(t, 'forced', { flags: `--config ${settings} --user web1` });
  const device = await openDevice(DRIVE, { ...route.options, access: 'write' });
  grant('read');
  route.relay.breakAll('reset');
  await t.throwsAsync(device.write(Buffer.from('abcd')), { code: 'ERR_CONNECTION_LOST', message: /withdrawn/ });
  await openLocally(route);
  t.is(readFileSync(route.image()).length, 0);
});

test('the relay of a program that was killed does not deliver its open after the outage', async (t) => {
  const files = tempFolder();
  const route = await roughRoute(t, 'tcp', { files: [files] });
  const { relay, env } = route;
  const loginAndProbe = `T${env.TAPEWIRE_TOKEN}\nO/dev/null/tapewire/1\n0 O_RDONLY|O_RDONLY|O_RDONLY\n`.length;
  const plans = [{ kind: 'reset', up: loginAndProbe }];
  relay.plan = () => plans.shift() ?? { kind: 'stall', total: 0 };
  const orphan = start(RSH, ['localhost'], { env, input: null });
  orphan.child.stdin.write(`O${files}/a\n577\n`);
  await orphan.waitFor(/was lost/);
  writeFileSync(`${files}/a`, 'the second run');
  relay.plan = () => ({});
  orphan.child.stdin.end();
  t.like(await orphan.done, { status: 2 });
  t.is(readFileSync(`${files}/a`, 'utf8'), 'the second run');
});

test('a restore that is interrupted in an outage does not wait to give its tape back', async (t) => {
  const site = await siteWithTwoTapes(t);
  await site.ok('backup --level 0');
  site.savePlan([]);
  const relay = await roughRelay(t, site.server.port('tcp'));
  relay.plan = () => (relay.breaks.length > 0 ? { kind: 'stall', total: 0 } : { kind: 'reset', down: 150_000 });
  const env = { ...site.env, TAPEWIRE_SERVER: `tcp://127.0.0.1:${relay.port}` };
  const job = start(TAPEWIRE, ['restore', '--to', tempFolder()], { env });
  await job.waitFor(/was lost/);
  job.child.kill('SIGINT');
  const { stderr } = await job.done;
  t.is(stderr.match(/trying again/g).length, 1);
  t.regex(stderr, /could not be given back/);
});
