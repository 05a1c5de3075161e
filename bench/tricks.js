// What each trick that leans on internals gains: the programs as they are, against a copy with that trick taken out.
import { setTimeout as sleep } from 'node:timers/promises';
import { bash, succeed, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { LOOPBACK, scriptOn, wan } from '../test/support/wan.js';
import { forBoth, withAndWithout } from './support/altered-build.js';
import { figure, memoryOf, MIB, ramFolder, rate, report, reportRates, section, sideBySide } from './support/measure.js';
import { smallFiles, sourceFiles } from './support/rig.js';

const SIZE = 768;
const RUNS = 5;
/** The server gives memory back once it has been idle for some seconds. */
const REST_MS = 12_000;

const serveNull = (program) => serve(section, ['--device', '/dev/null'], { program });
const sending =
  (source, env, { near } = LOOPBACK) =>
  () =>
    succeed(...scriptOn(near, `${TAPEWIRE} tar -cf localhost:/dev/null -C ${source} ${SIZE}`), { env });

function reportGain(name, { kept, removed }) {
  reportRates(name, rate(SIZE * MIB, kept), rate(SIZE * MIB, removed), 'without');
}

function reportShare(name, { kept, removed }, unit) {
  report(`${name}, to without`, kept / removed, {}, `${figure(kept)} and ${figure(removed)} ${unit}`);
}

async function sshWindow(source) {
  const programs = await withAndWithout('server/listeners/ssh.js', 'widenWindow(channel);', '');
  const hosts = await wan(section, { rtt: 20 });
  const cases = await forBoth(programs, async (program) => {
    const server = await serve(section, ['--device', '/dev/null'], { program, hosts, listeners: ['ssh'] });
    return sending(source, { TAPEWIRE_SSH: server.ssh, TAPEWIRE_CONNECTIONS: 1 }, hosts);
  });
  reportGain('The wider ssh window: rate of one connection at 20 ms', await sideBySide(cases));
}

async function collectingWhenIdle(source) {
  const programs = await withAndWithout('cli/commands/serve.js', 'returnMemoryWhenIdle();', '');
  const levels = await forBoth(programs, async (program) => {
    const server = await serveNull(program);
    await Promise.all(['tcp', 'ws', 'ssh'].map((scheme) => sending(source, server.env(scheme))()));
    await sleep(REST_MS);
    return memoryOf(server.child.pid, 'VmRSS');
  });
  reportShare('Collecting when idle: memory at rest after three transfers', levels, 'MB');
}

async function collectingYoung(source) {
  const programs = await withAndWithout('cli/commands/serve.js', 'await collectYoungGarbageOften();', '');
  const servers = await forBoth(programs, (program) => serve(section, ['--files', source], { program }));
  // Over TCP, records go out from lent memory, and leave no garbage.
  const reading = (server) => () =>
    bash(`${TAPEWIRE} dd if=localhost:${source}/${SIZE} of=/dev/null status=none`, { env: server.env('ws') });
  reportGain('Collecting young garbage: rate', await sideBySide(await forBoth(servers, reading), { runs: RUNS }));
  const peaks = await forBoth(servers, (server) => memoryOf(server.child.pid));
  reportShare("Collecting young garbage: the server's peak", peaks, 'MB');
}

async function callsIntoLibc() {
  const programs = await withAndWithout('archive/system/quick-calls.js', '? throughLibc()', '? THROUGH_NODE');
  const source = smallFiles(50_000, 2000);
  const out = ramFolder();
  const steps = [
    ['create', `-cf ${out}/a.tar -C ${source} .`, `rm -f ${out}/a.tar`],
    ['extract', `-xf ${out}/a.tar -C ${out}/x`, `rm -rf ${out}/x; mkdir ${out}/x`],
  ];
  for (const [name, words, clearing] of steps) {
    const cases = await forBoth(programs, (program) => `${program} tar ${words}`);
    const times = await sideBySide(cases, { before: () => bash(clearing), runs: RUNS });
    reportShare(`Calls into libc: time to ${name} 50,000 files`, times, 's');
  }
}

export const sections = {
  async tricks() {
    const source = await sourceFiles(SIZE);
    await sshWindow(source);
    await collectingWhenIdle(source);
    await collectingYoung(source);
    await callsIntoLibc();
  },
};
