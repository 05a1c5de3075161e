// Our commands against tar piped into mbuffer, with default options, over TCP, to a virtual tape.
import { writeFileSync } from 'node:fs';
import { bash, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { mbufferPeer } from './support/mbuffer.js';
import { ramFolder, rate, reportRates, section, sideBySide } from './support/measure.js';
import { delayed, mixedFiles, sourceFiles } from './support/rig.js';

const SIZE = 1024;
const TAPE = 'localhost:/dev/rmt0';
const TARGETS = { '`run tar -c`': 1.2, '`run tar -x`': 1, '`tapewire tar -c`': 1.2, '`backup`': 1, '`restore`': 1 };

async function rig(roundTrip, source) {
  const work = ramFolder();
  const server = await serve(section, [], { data: ramFolder() });
  const port = await delayed(server.port('tcp'), roundTrip);
  const env = { TAPEWIRE_TOKEN_FILE: server.tokenFile, TAPEWIRE_SERVER: `tcp://127.0.0.1:${port}` };
  const tapewire = (words) => bash(`${TAPEWIRE} ${words}`, { env, cwd: work });
  writeFileSync(`${work}/plan.toml`, `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\n`);
  return {
    source,
    tapewire,
    peer: await mbufferPeer(roundTrip),
    archive: `${work}/archive`,
    out: `${work}/out`,
    async erase() {
      await bash(`rm -rf ${work}/archive ${work}/catalog`);
      for (const operation of ['rewind', 'erase']) {
        await bash(`${TAPEWIRE} mt --data ${server.data} -f /dev/rmt0 ${operation}`);
      }
    },
  };
}

async function timeWriting({ source, peer, archive, erase }, cases) {
  const before = async (name) => {
    await erase();
    if (name === 'peer') await peer.listenToStore(archive);
  };
  return sideBySide({ peer: () => peer.send(`tar -c -C ${source} .`), ...cases }, { before });
}

/** The tape holds what the last writer left on it. */
async function timeRestoring({ source, peer, archive, out }, cases) {
  await bash(`tar -cf ${archive} -C ${source} .`);
  const compare = () =>
    bash(`[ ! -e ${out} ] || diff -r ${source} $(find ${out} -path '*${source}' | grep . || echo ${out})`);
  const before = async (name) => {
    await compare();
    await bash(`rm -rf ${out}; mkdir ${out}`);
    if (name === 'peer') await peer.listenToGive(archive);
  };
  const times = await sideBySide({ peer: () => peer.receive(`tar -x -C ${out}`), ...cases }, { before });
  await compare();
  await bash(`rm -rf ${out}`);
  return times;
}

async function compare(roundTrip, source, { label = `${roundTrip} ms`, targets = TARGETS, withBackup = false } = {}) {
  const parts = await rig(roundTrip, source);
  const { tapewire, out } = parts;
  const bytes = Number(await bash(`tar -c -C ${source} . | wc -c`));
  const reportAll = ({ peer, ...times }) => {
    for (const [job, time] of Object.entries(times)) {
      reportRates(`${job}, ${label}`, rate(bytes, time), rate(bytes, peer), 'mbuffer', targets[job]);
    }
  };
  const writers = {
    '`run tar -c`': () => tapewire(`run tar -cf ${TAPE} -C ${source} .`),
    '`tapewire tar -c`': () => tapewire(`tar -cf ${TAPE} -C ${source} .`),
  };
  const readers = {
    '`run tar -x`': () => tapewire(`run tar -xf ${TAPE} -C ${out}`),
    '`tapewire tar -x`': () => tapewire(`tar -xf ${TAPE} -C ${out}`),
  };
  reportAll(await timeWriting(parts, writers));
  reportAll(await timeRestoring(parts, readers));
  if (!withBackup) return;
  reportAll(await timeWriting(parts, { '`backup`': () => tapewire('backup --plan plan.toml --level 0') }));
  reportAll(await timeRestoring(parts, { '`restore`': () => tapewire(`restore --plan plan.toml --to ${out}`) }));
}

export const sections = {
  '0ms': async () => compare(0, await sourceFiles(SIZE)),
  '20ms': async () => compare(20, await sourceFiles(SIZE), { withBackup: true }),
  '100ms': async () => compare(100, await sourceFiles(SIZE)),
  mixed: () => compare(20, mixedFiles(SIZE), { label: 'mixed files, 20 ms', targets: {} }),
};
