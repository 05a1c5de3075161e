// Backups: what one file costs to get back, memory and time by the number of files, and the simulation of mishaps.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { countingRelay } from '../test/support/counting-relay.js';
import { simulate } from '../test/support/mishaps/simulation.js';
import { bash, succeed, TAPEWIRE, tempFolder } from '../test/support/programs.js';
import { realSshd, serve } from '../test/support/servers.js';
import { tripRelay } from '../test/support/trip-relay.js';
import { simulateDays } from '../test/support/year/simulation.js';
import { figure, MIB, ramFolder, report, seconds, section } from './support/measure.js';

const FILES_PER_FOLDER = 100;
const SIMULATED_SITES = 40;
const RUNS_PER_SITE = 25;
const SIMULATED_YEARS = [1, 2, 3];
const HOST_FILES = 1_000_000;

function savePlan(folder, tape, source) {
  const path = join(folder, 'plan.toml');
  writeFileSync(path, `tape = "${tape}"\nfolders = ["${source}"]\ncatalog = "catalog"\n`);
  return path;
}

/** One file in a hundred has content. More would measure the disk, and ten million would not fit on it. */
export function makeFiles(root, count) {
  for (let i = 0; i < count; i++) {
    const folder = join(root, `group-${Math.floor(i / 10_000)}`, `folder-${Math.floor(i / FILES_PER_FOLDER)}`);
    const isFirst = i % FILES_PER_FOLDER === 0;
    if (isFirst) mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `document-${i}.txt`), isFirst ? `content ${i}` : '');
  }
}

/** Seconds and peak MB of a command. */
async function measured(folder, ...command) {
  const peakFile = join(folder, 'peak');
  const time = await seconds(() => succeed('/usr/bin/time', ['-f', '%M', '-o', peakFile, ...command]));
  return { time, memory: (Number(readFileSync(peakFile, 'utf8')) * 1024) / 1e6 };
}

async function reportScale(count, mostMemory) {
  const folder = tempFolder();
  const source = join(folder, 'source');
  const plan = savePlan(folder, 'tape.tap', source);
  const lastName = `document-${count - FILES_PER_FOLDER}.txt`;
  makeFiles(source, count);
  const peer = await seconds(() => bash(`tar -c --format=pax --xattrs -g ${folder}/snar -C ${source} . | wc -c`));
  const step = async (name, ...words) => {
    const { time, memory } = await measured(folder, TAPEWIRE, ...words, '--plan', plan);
    const perFile = `${figure((time / count) * 1e6)} µs a file`;
    const detail = `${figure(time)} s, ${perFile}, ${figure(time / peer)} of GNU tar's level 0`;
    report(`Peak MB, ${count.toLocaleString('en')} files: ${name}`, memory, { most: mostMemory }, detail);
  };
  await step('level 0', 'backup', '--level', '0');
  await step('level 1', 'backup', '--level', '1');
  await step('find', 'find', lastName);
  await step('restore of one file', 'restore', '--to', join(folder, 'one'), `*/${lastName}`);
  await step('verify', 'verify');
  // A disk may lack the inodes for both trees.
  await bash(`rm -rf ${source} ${folder}/catalog`);
  await step('rebuild', 'restore', '--rebuild-catalog');
  await step('restore', 'restore', '--to', join(folder, 'all'));
  const restored = Number(await bash(`find ${folder}/all -type f | wc -l; rm -rf ${folder}`));
  if (restored !== count) throw new Error(`${restored} of ${count} files were restored`);
}

export const sections = {
  async 'one-file'() {
    const server = await serve(section, [], { data: ramFolder() });
    const relay = await countingRelay(section, server.port('tcp'));
    const folder = ramFolder();
    const source = join(folder, 'source');
    const plan = savePlan(folder, `tcp://127.0.0.1:${relay.port}/dev/nrmt0`, source);
    await bash(`mkdir ${source}; cd ${source}; for i in $(seq 300); do head -c ${MIB} /dev/urandom >$i; done`);
    writeFileSync(join(source, '250-small'), 'wanted');
    const tapewire = (...words) => succeed(TAPEWIRE, [...words, '--plan', plan], { env: server.env() });
    const restore = async (...patterns) => {
      const before = relay.bytesToClient;
      const time = await seconds(() => tapewire('restore', '--to', join(folder, 'out'), ...patterns));
      return { time, megabytes: (relay.bytesToClient - before) / 1e6 };
    };
    await tapewire('backup', '--level', '0');
    const one = await restore('*/250-small');
    const all = await restore();
    const times = `${figure(one.time)} s; the whole backup takes ${figure(all.megabytes)} MB and ${figure(all.time)} s`;
    report('MB read to restore one small file from 300 MiB', one.megabytes, { most: 3 }, times);
  },

  async 'round-trips'() {
    const server = await serve(section, [], { data: ramFolder() });
    const relay = await tripRelay(section, server.port('tcp'));
    const folder = ramFolder();
    const source = join(folder, 'source');
    const plan = savePlan(folder, `tcp://127.0.0.1:${relay.port}/dev/nrmt0`, source);
    makeFiles(source, 10);
    for (const level of ['0', '1']) {
      relay.connections = 0;
      await succeed(TAPEWIRE, ['backup', '--level', level, '--plan', plan], { env: server.env() });
      report(
        `Round trips of a small level ${level}`,
        relay.roundTrips,
        { most: 15 },
        `connections: ${relay.connections}`,
      );
    }
  },

  /** The peer is GNU tar through the same sshd, into a file. */
  async 'other-host'() {
    const { ssh } = await realSshd(section);
    const trees = {
      'one file of 1 GiB': (source) => bash(`mkdir ${source}; head -c 1G /dev/urandom >${source}/large`),
      [`${HOST_FILES.toLocaleString('en')} files`]: (source) => makeFiles(source, HOST_FILES),
    };
    for (const [what, make] of Object.entries(trees)) {
      const folder = tempFolder();
      const source = join(folder, 'source');
      const plan = savePlan(folder, 'tape.tap', `db1:${source}`);
      await make(source);
      const dump = `tar -c --format=pax --xattrs -g ${folder}/snar -C ${source} .`;
      const peer = await seconds(() => bash(`${ssh} db1 ${dump} >${folder}/peer.tar; rm ${folder}/peer.tar`));
      for (const level of ['0', '1']) {
        const command = [TAPEWIRE, 'backup', '--level', level, '--plan', plan, '--rsh-command', ssh];
        const { time, memory } = await measured(folder, ...command);
        const detail = `${figure(time)} s, ${figure(time / peer)} of GNU tar's level 0 through ssh`;
        report(`Peak MB, another host, ${what}: level ${level}`, memory, { most: 300 }, detail);
      }
      await bash(`rm -rf ${folder}`);
    }
  },

  async mishaps() {
    const seeds = Array.from({ length: SIMULATED_SITES }, (_, index) => 1000 + index);
    const { violations, runs, stored, restores, whole, exactChecks, events } = await simulate(
      seeds,
      RUNS_PER_SITE,
      ramFolder,
    );
    const mishaps = Object.values(events).reduce((sum, count) => sum + count, 0);
    const checked = `${restores} restores, ${whole} of them whole, ${exactChecks} checked against the damaged bytes exactly`;
    report(
      `Violations in ${runs} runs with ${mishaps} mishaps`,
      violations.length,
      { most: 0 },
      `${stored} stored; ${checked}`,
    );
    for (const violation of violations) console.error(violation);
  },

  'million-files': () => reportScale(1_000_000, 300),
};

/** These take most of an hour, and run only when they are named. */
export const longSections = {
  'ten-million-files': () => reportScale(10_000_000, 600),

  async year() {
    for (const seed of SIMULATED_YEARS) {
      const { violations, ...counts } = await simulateDays(seed, 400, ramFolder());
      const figures = Object.entries(counts).map(([event, count]) => `${event} ${count}`);
      report(`Violations in 400 days, seed ${seed}`, violations.length, { most: 0 }, figures.join(', '));
      for (const violation of violations) console.error(violation);
    }
  },
};
