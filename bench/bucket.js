// A server whose tapes are in a bucket, against the SDK's own parallel transfer to the same Ceph gateway.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startGateway } from '../test/support/gateway.js';
import { bash, ROOT, succeed, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { median, memoryOf, MIB, rate, report, reportRates, RUNS, seconds, section } from './support/measure.js';
import { delayed, sourceFiles } from './support/rig.js';

const SIZE = 512;
/** The peer's figure is that of the better of these. */
const PARTS_AT_ONCE = [4, 8];
/** The gateway frees deleted objects in the background, every 5 seconds. */
const SETTLING_MS = 6000;

function sdkCases(file, env) {
  const transfer = async (action, atOnce) =>
    Number(await succeed(process.execPath, [join(ROOT, 'bench/support/sdk-transfer.js'), action, file, atOnce], { env }));
  return PARTS_AT_ONCE.map((atOnce) => ({
    write: () => transfer('put', atOnce),
    read: () => transfer('get', atOnce),
    clear: () => transfer('delete', atOnce),
  }));
}

function serverCases(file, server) {
  const timed = (script) => () => seconds(() => bash(script, { env: server.env() }));
  const drive = 'localhost:/dev/rmt0';
  const clear = timed(`${TAPEWIRE} mt -f ${drive} erase`);
  return {
    '`tapewire dd`': {
      write: timed(`${TAPEWIRE} dd if=${file} of=${drive} bs=256K status=none`),
      read: timed(`${TAPEWIRE} dd if=${drive} of=/dev/null bs=256K status=none`),
      clear,
    },
    '`run tar -b 512`': {
      write: timed(`${TAPEWIRE} run tar -b 512 -cPf ${drive} ${file}`),
      read: timed(`${TAPEWIRE} run tar -b 512 -xPOf ${drive} >/dev/null`),
      clear,
    },
  };
}

/** Each case in turn, round after round. Gives the median rates of each. */
async function ratesOf(cases) {
  const times = new Map(cases.map((each) => [each, { write: [], read: [] }]));
  for (let round = 0; round < RUNS; round++) {
    for (const each of cases) {
      times.get(each).write.push(await each.write());
      times.get(each).read.push(await each.read());
      await each.clear();
      await sleep(SETTLING_MS);
    }
  }
  return (each, direction) => rate(SIZE * MIB, median(times.get(each)[direction]));
}

async function compareAt(roundTrip, gateway, file) {
  const env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${await delayed(gateway.port, roundTrip)}` };
  const server = await serve(section, ['--store', gateway.newStore().url], { env });
  const peers = sdkCases(file, env);
  const ours = serverCases(file, server);
  const rateOf = await ratesOf([...peers, ...Object.values(ours)]);
  for (const direction of ['write', 'read']) {
    const best = Math.max(...peers.map((peer) => rateOf(peer, direction)));
    for (const [name, each] of Object.entries(ours)) {
      reportRates(`Bucket, ${direction} by ${name}, ${roundTrip} ms`, rateOf(each, direction), best, 'the SDK', 0.8);
    }
  }
  report(`Bucket, peak MB of the server, ${roundTrip} ms`, memoryOf(server.child.pid), { most: 300 }, 'one drive');
  await server.stop();
}

export const sections = {
  async bucket() {
    const gateway = await startGateway(section);
    const file = `${await sourceFiles(SIZE)}/${SIZE}`;
    for (const roundTrip of [0, 20]) await compareAt(roundTrip, gateway, file);
  },
};
