// Only a writer is warned that a lost link may have cost data.
import test from 'ava';
import { openDevice } from 'tapewire';
import { backupSite } from '../support/backup-site.js';
import { testWith } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { run, TAPEWIRE, tempFolder } from '../support/programs.js';
import { injectFaults } from '../support/servers.js';

const DRIVE = 'localhost:/dev/nrmt0';
const FOR_READERS = /the connection was lost \(.*\); check the link and the server, and try again/;
const FOR_WRITERS = /the connection was lost \(.*\); what was not confirmed may not be stored/;

/** A site with a backup, whose server drops every transfer after its second record. */
const droppingSite = oncePerFile(async (t) => {
  const site = await backupSite(t, [], { testing: true });
  await site.ok('backup --level 0');
  await injectFaults(site.server, { dropAfterBytes: 140_000 });
  return site;
});

async function failureOf(t, line) {
  const { ok, env, source } = await droppingSite();
  await ok(`mt -f ${DRIVE} ${line.includes(' -c ') ? 'eod' : 'rewind'}`);
  const words = line.replace('SOURCE', source).split(' ');
  const { status, stderr } = await run(TAPEWIRE, words, { env: { ...env, TAPE: DRIVE }, cwd: tempFolder() });
  t.is(status, 2);
  return stderr;
}

for (const line of ['restore', 'verify', 'tar -x', 'tar -t', `dd if=${DRIVE} of=copy`, 'run tar -x -b 128']) {
  testWith('tar')(`"${line}" does not speak of storing when its link is lost`, async (t) => {
    const stderr = await failureOf(t, line);
    t.regex(stderr, FOR_READERS);
    t.notRegex(stderr, /\b(stored|written|arrived)\b/);
  });
}

for (const line of ['tar -c SOURCE', 'run tar -c SOURCE']) {
  testWith('tar')(`"${line}" warns that data may not be stored when its link is lost`, async (t) => {
    t.regex(await failureOf(t, line), FOR_WRITERS);
  });
}

for (const [access, message] of [
  ['read', FOR_READERS],
  ['read-write', FOR_WRITERS],
]) {
  test.serial(`the library words a lost link for the access "${access}"`, async (t) => {
    const { ok, server } = await droppingSite();
    await ok(`mt -f ${DRIVE} rewind`);
    const device = await openDevice(`${server.urls.tcp}/dev/nrmt0`, { access, token: server.token });
    const readOn = async () => {
      for (let records = 0; records < 1000; records++) await device.read(65536);
    };
    await t.throwsAsync(readOn, { code: 'ERR_CONNECTION_LOST', message });
    await device.close().catch(() => undefined);
  });
}

testWith('tar')('after a read error, the last line of "run" gives its cause', async (t) => {
  const { ok, env, server } = await backupSite(t, [], { testing: true });
  await ok('backup --level 0');
  await ok(`mt -f ${DRIVE} rewind`);
  await injectFaults(server, { readErrorAt: 2 });
  const { status, stderr } = await run(TAPEWIRE, ['run', 'tar', '-tb', '128', '-f', DRIVE], { env });
  t.is(status, 2);
  t.regex(stderr, /tapewire: localhost:\S+: an injected fault: the record cannot be read\n$/);
});
