// What a transfer does by itself on a link that delays and narrows real packets. Counts are judged, and no time.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { missing, testUnless } from '../../support/needs.js';
import { bash, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { realSshd, serve } from '../../support/servers.js';
import { scriptOn, wan } from '../../support/wan.js';

const test = testUnless(process.getuid() === 0 ? missing('ip', 'cc', 'ssh', 'sshd') : 'needs root');

/** Returns the connections that a command has made and the bytes that have crossed the link, by the near host's kernel. */
async function costOf(script, { near }, options) {
  const counts = `awk '/^Tcp: [0-9]/ { print $6 } /near:/ { printf "%.0f\\n", $2 + $10 }' /proc/net/snmp /proc/net/dev`;
  const printed = await succeed(...scriptOn(near, `${counts}; ${script}; ${counts}`), options);
  const [connectionsBefore, bytesBefore, connections, bytes] = printed.trim().split('\n').map(Number);
  return { connections: connections - connectionsBefore, bytes: bytes - bytesBefore };
}

/** Writes what `source` prints to a tape, and reads it back. */
async function thereAndBack(t, link, source, { viaSshd = false } = {}) {
  const hosts = await wan(t, link);
  const server = await serve(t, ['--insecure'], { hosts });
  const sshd = viaSshd && (await realSshd(t, { hosts, env: { TAPEWIRE_DATA: server.data } }));
  const options = { env: sshd ? { TAPEWIRE_SSH: sshd.ssh } : server.env(), cwd: tempFolder() };
  await bash(`${source} >file`, options);
  const write = await costOf(`${TAPEWIRE} dd if=file of=localhost:/dev/rmt0 status=none`, hosts, options);
  const read = await costOf(`${TAPEWIRE} dd if=localhost:/dev/rmt0 of=copy status=none`, hosts, options);
  await bash(`${TAPEWIRE} dd --data ${server.data} if=/dev/rmt0 of=stored status=none`, { cwd: options.cwd });
  const [file, ...copies] = ['file', 'copy', 'stored'].map((name) => readFileSync(join(options.cwd, name)));
  t.true(copies.every((copy) => copy.equals(file)));
  return { write, read, size: file.length };
}

for (const viaSshd of [false, true]) {
  test(`a long link gets several connections, to write and to read, ${viaSshd ? 'through sshd' : 'over TCP'}`, async (t) => {
    const { write, read } = await thereAndBack(t, { rtt: 200 }, 'head -c 80M /dev/urandom', { viaSshd });
    t.true(write.connections > 1 && read.connections > 1, JSON.stringify({ write, read }));
  });
}

test('a narrow link carries text compressed both ways', async (t) => {
  const { write, read, size } = await thereAndBack(t, { rtt: 1, mbit: 20 }, 'seq 3000000');
  t.true(write.bytes < size / 2 && read.bytes < size / 2, JSON.stringify({ write, read, size }));
});
