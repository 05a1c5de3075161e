// The connections beside the first: how they log in, and what happens if they cannot.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { testWith } from '../../support/needs.js';
import { tapewireWith, tempFile, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { roughRoute } from '../../support/rough-link/routes.js';
import { until } from '../../support/until.js';

const DRIVE = 'localhost:/dev/nrmt0';
const RECORD = seeded(1).bytes(100_000);

/** Writes until `isEnough`, and some more. Returns whether the records come back. */
async function writesAndReadsBack(options, isEnough) {
  const device = await openDevice(DRIVE, { ...options, access: 'read-write' });
  let records = 0;
  const write = async () => {
    records++;
    await device.write(RECORD);
  };
  await until(() => write().then(isEnough));
  for (let more = 0; more < 10; more++) await write();
  await device.operate('rewind');
  let same = 0;
  for (let read = 0; read < records; read++) if (RECORD.equals(await device.read(RECORD.length))) same++;
  await device.close();
  return same === records;
}

test('a fixed number of connections is made once data flows, and not for a question', async (t) => {
  const { options, relay, log } = await roughRoute(t, 'tcp');
  const asking = await openDevice(DRIVE, { ...options, connections: 3 });
  await asking.status();
  await asking.close();
  t.is(relay.passages.splice(0).length, 1);
  t.true(await writesAndReadsBack({ ...options, connections: 3 }, () => relay.passages.length === 3));
  t.is(relay.passages.length, 3);
  t.deepEqual(log.of('link lost'), []);
});

test('the loss of the first connection is no outage while another is there', async (t) => {
  const { options, relay, log } = await roughRoute(t, 'tcp');
  const notices = [];
  const cutFirst = () => {
    const hasJoined = relay.passages[1]?.bytes.down > 30;
    if (hasJoined) relay.passages[0].break('reset');
    return hasJoined;
  };
  t.true(await writesAndReadsBack({ ...options, connections: 2, onNotice: (text) => notices.push(text) }, cutFirst));
  t.deepEqual([...notices, ...log.of('link lost')], []);
});

/** An ssh without batch mode, as for a person, that notes each login. It refuses all but the first. */
function sshThatWorksOnce(realSsh) {
  const folder = tempFolder();
  const notes = join(folder, 'notes');
  writeFileSync(join(folder, 'real'), readFileSync(realSsh, 'utf8').replace('-o BatchMode=yes', ''), { mode: 0o755 });
  const script = `#!/bin/sh
    [ "$1" = -G ] && exec ${folder}/real "$@"
    [ -e ${notes} ] || { : >${notes}; exec ${folder}/real "$@"; }
    [ "$(cut -d' ' -f6 /proc/$$/stat)" = $$ ] && session=own-session
    echo "$session askpass-$SSH_ASKPASS_REQUIRE $*" >>${notes}
    echo 'root@localhost: Permission denied (password).' >&2; exit 255`;
  writeFileSync(join(folder, 'ssh'), script, { mode: 0o755 });
  return { sshCommand: join(folder, 'ssh'), logins: () => readFileSync(notes, 'utf8').split('\n').slice(0, -1) };
}

testWith('ssh')(
  'an extra login cannot prompt, and after one is refused the transfer goes on with no other',
  async (t) => {
    const { env } = await roughRoute(t, 'ssh');
    const { sshCommand, logins } = sshThatWorksOnce(env.TAPEWIRE_SSH);
    t.true(await writesAndReadsBack({ sshCommand, connections: 8 }, () => logins().length > 0));
    t.is(logins().length, 1);
    t.regex(logins()[0], /^own-session askpass-never .*-oBatchMode=yes .*-oPubkeyAcceptedAlgorithms=/);
    t.notRegex(logins()[0], /\bsk-/);
  },
);

test('a number of connections that cannot be is refused, with the name of its setting', async (t) => {
  const hosts = tempFile('hosts.toml', '[hosts.localhost]\nconnections = 0\n');
  for (const [env, message] of [
    [{ TAPEWIRE_CONNECTIONS: 'many' }, /TAPEWIRE_CONNECTIONS takes a number from 1 to 16, not "many"/],
    [{ TAPEWIRE_CONNECTIONS: '17' }, /from 1 to 16, not "17"/],
    [{ TAPEWIRE_HOSTS: hosts }, /hosts\.localhost\.connections/],
  ]) {
    const { status, stderr } = await tapewireWith({ env: { ...env, TAPEWIRE_SSH: '/bin/false' } }).attempt(
      `tar -tf ${DRIVE}`,
    );
    t.is(status, 2);
    t.regex(stderr, message);
  }
});
