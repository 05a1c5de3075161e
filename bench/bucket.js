// A server whose tapes are in a bucket, against the SDK's own parallel transfer to the same Ceph gateway.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startGateway } from '../test/support/gateway.js';
import { bash, ROOT, RSH, succeed, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { median, memoryOf, MIB, rate, report, reportRates, RUNS, seconds, section } from './support/measure.js';
import { sourceFiles } from './support/rig.js';

const SIZE = 1024;
const BARE_SIZE = 8;
const DRIVE = 'localhost:/dev/rmt0';
/** The peer's figure is that of the better of these. */
const PARTS_AT_ONCE = [4, 8];
/** The gateway frees deleted objects in the background, every 5 seconds. */
const SETTLING_MS = 6000;

/** Runs a program that times itself, so that neither side pays for starting Node. */
async function selfTimed(program, parameters, env) {
  return Number(await succeed(process.execPath, [join(ROOT, 'bench/support', program), ...parameters], { env }));
}

function sdkCase(file, atOnce, env) {
  const transfer = (action) => () => selfTimed('sdk-transfer.js', [action, file, atOnce], env);
  return { write: transfer('put'), read: transfer('get'), clear: transfer('delete') };
}

function streamCase(file, address, env) {
  const transfer = (direction) => () => selfTimed('time-stream.js', [direction, address, file], env);
  const clear = () => succeed(TAPEWIRE, ['mt', '-f', address, 'erase'], { env });
  return { write: transfer('write'), read: transfer('read'), clear };
}

function stockTarCase(file, env) {
  const timed = (script) => () => seconds(() => bash(script, { env }));
  return {
    write: timed(`${TAPEWIRE} run tar -b 512 -cPf ${DRIVE} ${file}`),
    read: timed(`${TAPEWIRE} run tar -b 512 -xPOf ${DRIVE} >/dev/null`),
    clear: timed(`${TAPEWIRE} mt -f ${DRIVE} erase`),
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

async function compareWithSdk(gateway, file) {
  const env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${gateway.port}` };
  const server = await serve(section, ['--store', gateway.newStore().url], { env });
  const peers = PARTS_AT_ONCE.map((atOnce) => sdkCase(file, atOnce, env));
  const ours = {
    'a stream with no server': streamCase(file, `${gateway.newStore().url}/tape`, env),
    'a stream through a server': streamCase(file, DRIVE, server.env()),
    '`run tar -b 512` through a server': stockTarCase(file, server.env()),
  };
  const rateOf = await ratesOf([...peers, ...Object.values(ours)]);
  for (const direction of ['write', 'read']) {
    const best = Math.max(...peers.map((peer) => rateOf(peer, direction)));
    for (const [name, each] of Object.entries(ours)) {
      reportRates(`Bucket, ${direction} by ${name}`, rateOf(each, direction), best, 'the SDK', 0.8);
    }
  }
  report(`Bucket, peak MB of the server`, memoryOf(server.child.pid), { most: 300 }, 'one drive');
  await server.stop();
}

/** A stock program without `run` waits for a commit after each record. */
async function bareTar(gateway, source) {
  const env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${gateway.port}` };
  const server = await serve(section, ['--store', gateway.newStore().url], { env });
  const rateOf = async (command) => {
    const writing = () => bash(`${command} -cf ${DRIVE} -C ${source} ${BARE_SIZE}`, { env: server.env() });
    return rate(BARE_SIZE * MIB, await seconds(writing));
  };
  for (const blocks of [20, 2048]) {
    const bare = await rateOf(`tar --rsh-command=${RSH} -b ${blocks}`);
    const underRun = await rateOf(`${TAPEWIRE} run tar -b ${blocks}`);
    reportRates(`Bucket, write by bare tar -b ${blocks}`, bare, underRun, '`run`');
  }
  await server.stop();
}

export const sections = {
  async bucket() {
    const gateway = await startGateway(section);
    const file = `${await sourceFiles(SIZE)}/${SIZE}`;
    await compareWithSdk(gateway, file);
  },

  async 'bare-bucket'() {
    const gateway = await startGateway(section);
    const source = await sourceFiles(BARE_SIZE);
    await bareTar(gateway, source);
  },
};
