// Small files on sshfs, a millisecond away, against GNU tar.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash, start, succeed, TAPEWIRE } from '../test/support/programs.js';
import { scriptOn, wan } from '../test/support/wan.js';
import { figure, median, ramFolder, report, RUNS, section } from './support/measure.js';

const PORT = 7000;
/** By default socat holds a second reply back until the first is acknowledged, which can take 40 ms. */
const SERVERS = [
  { name: 'sshfs', flags: '', writes: 'linux/netfilter*', least: { read: 5, write: 2 } },
  { name: 'sshfs with TCP_NODELAY', flags: ',nodelay', writes: 'linux', least: {} },
];

/** Gives a function that runs a command in `folder`, with `far` newly mounted on `near`, and gives seconds and MB. */
async function nas(folder, link, port, flags) {
  const listen = `TCP-LISTEN:${port},bind=${link.address},fork${flags}`;
  await start('env', [...link.far, 'socat', '-dd', listen, 'EXEC:/usr/lib/openssh/sftp-server']).waitFor(
    /listening on/,
  );
  return async (command) => {
    const script = `rm -rf far/out; mkdir far/out
      sshfs -o directport=${port} ${link.address}:${folder}/far near; trap 'umount near' EXIT
      /usr/bin/time -f '%e %M' -o used ${command} >/dev/null; cat used`;
    const [time, kibibytes] = (await succeed(...scriptOn(link.near, script), { cwd: folder })).split(' ');
    return { time: Number(time), memory: (kibibytes * 1024) / 1e6 };
  };
}

function savePlan(folder, name, source) {
  const lines = [`tape = "${name}.tap"`, `folders = ["${source}"]`, `catalog = "${name}.catalog"`];
  writeFileSync(join(folder, `${name}.toml`), lines.join('\n'));
}

async function compare({ name, flags, writes, least }, link, port) {
  const folder = ramFolder();
  for (const inner of ['far', 'near', 'few']) mkdirSync(join(folder, inner));
  savePlan(folder, 'read', 'near/linux');
  savePlan(folder, 'write', 'few');
  const preparing = `cp -a /usr/include/linux far; cp -a far/${writes} few; tar -cf few.tar few`;
  await bash(`${preparing}; ${TAPEWIRE} backup --plan write.toml`, { cwd: folder });
  const onNas = await nas(folder, link, port, flags);
  const commands = {
    gnuCreate: 'tar -cf gnu.tar --sort=name -C near linux',
    create: `${TAPEWIRE} tar -cf our.tar -C near linux`,
    backup: `${TAPEWIRE} backup --level 0 --plan read.toml`,
    levelOne: `${TAPEWIRE} backup --level 1 --plan read.toml`,
    gnuExtract: 'tar -xf few.tar -C near/out',
    extract: `${TAPEWIRE} tar -xf few.tar -C near/out`,
    restore: `${TAPEWIRE} restore --plan write.toml --to near/out`,
  };
  const runs = [];
  for (let round = 0; round < RUNS; round++) {
    const used = {};
    for (const [work, command] of Object.entries(commands)) used[work] = await onNas(command);
    await bash('cmp gnu.tar our.tar; rm -r read.tap* read.catalog', { cwd: folder });
    runs.push(used);
  }
  const line = (title, work, peer, target) => {
    const [ours, theirs] = [work, peer].map((key) => median(runs.map((used) => used[key].time)));
    const memory = Math.max(...runs.map((used) => used[work].memory));
    const detail = `${figure(ours)} and ${figure(theirs)} s; ${figure(memory)} MB`;
    report(`${title}, small files on ${name} at 1 ms, to GNU tar`, theirs / ours, { least: target }, detail);
  };
  line('`tapewire tar -c`', 'create', 'gnuCreate', least.read);
  line('`tapewire backup`', 'backup', 'gnuCreate', least.read);
  line('`tapewire backup --level 1`', 'levelOne', 'gnuCreate');
  line('`tapewire tar -x`', 'extract', 'gnuExtract', least.write);
  line('`tapewire restore`', 'restore', 'gnuExtract');
}

export const sections = {
  async nas() {
    const link = await wan(section, { rtt: 1 });
    for (const [index, server] of SERVERS.entries()) await compare(server, link, PORT + index);
  },
};
