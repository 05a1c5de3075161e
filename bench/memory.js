// Peak memory as transfers grow, and motion on a very large tape.
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MARK, record } from '../test/support/images.js';
import { bash, ROOT, start, succeed, TAPEWIRE } from '../test/support/programs.js';
import { realSshd, serve } from '../test/support/servers.js';
import { scriptOn, wan } from '../test/support/wan.js';
import { figure, memoryOf, ramFolder, report, section } from './support/measure.js';

/** So far that the window is large, and several connections carry it. */
const ROUND_TRIP = 100;

/** Captures the kind of process, such as `rsh` or `serve`, from its command line. */
const OUR_PROGRAM = /^node\0\S*?tapewire(?:-run)?(?:-|\0)(\w+)\0/;

function descendants(pid) {
  const path = `/proc/${pid}/task/${pid}/children`;
  if (!existsSync(path)) return [pid];
  const children = readFileSync(path, 'utf8').split(' ').filter(Boolean);
  return [pid, ...children.flatMap(descendants)];
}

/** Watches every Node process under the script and the servers, and gives the highest mark of each kind. */
async function peaks({ near }, script, env, ...servers) {
  const client = start(...scriptOn(near, script), { env });
  const found = {};
  const sample = () => {
    try {
      for (const pid of [client.child.pid, ...servers].flatMap(descendants)) {
        const commandLine = readFileSync(`/proc/${pid}/cmdline`, 'utf8');
        const kind = OUR_PROGRAM.exec(commandLine)?.[1];
        if (kind) found[kind] = Math.max(found[kind] ?? 0, memoryOf(pid));
      }
    } catch {
      // One of them has just ended. The next sample sees the rest.
    }
  };
  const timer = setInterval(sample, 50);
  const { status, stderr } = await client.done.finally(() => clearInterval(timer));
  if (status !== 0) throw new Error(stderr);
  return found;
}

export const sections = {
  async memory() {
    const folder = ramFolder();
    const slowly = `node -e 'process.stdin.on("data", () => (process.stdin.pause(), setTimeout(() => process.stdin.resume(), 2)))'`;
    const hosts = await wan(section, { rtt: ROUND_TRIP });
    const sshd = await realSshd(section, { hosts });
    const changeTape = `${TAPEWIRE} tape create v$TAR_VOLUME --capacity 300M $drive; ${TAPEWIRE} tape load v$TAR_VOLUME $drive`;
    const plan = '--plan plan.toml';
    const cases = (size) => ({
      [`\`run tar\`, ${size}iB`]: `${TAPEWIRE} run tar -cf localhost:/dev/rmt0 ${size}`,
      [`\`tapewire tar\`, ${size}iB`]: `${TAPEWIRE} tar -cf localhost:/dev/null ${size}`,
      [`Restore, ${size}iB`]: `${TAPEWIRE} tar -xOf localhost:${folder}/${size}.tar >/dev/null`,
    });
    const all = {
      ...cases('1G'),
      ...cases('4G'),
      '`run tar -x`, 1GiB': `${TAPEWIRE} run tar -xOf localhost:${folder}/1G.tar >/dev/null`,
      '`tapewire tar -M`, four volumes': `${TAPEWIRE} tar -cM -F '${changeTape}' -f localhost:/dev/nrmt0 1G`,
      '`backup` and `restore`, 1GiB': `${TAPEWIRE} backup ${plan} --level 0; ${TAPEWIRE} restore ${plan} --to out; rm -r out`,
      'Slow reader, `run tar`': `${TAPEWIRE} run tar -xOf localhost:${folder}/256M.tar | ${slowly}`,
      'Slow reader, `dd`': `${TAPEWIRE} dd if=localhost:${folder}/256M.tar | ${slowly}`,
      'OpenSSH, 1GiB': `TAPEWIRE_SERVER= TAPEWIRE_SSH=${sshd.ssh} ${TAPEWIRE} tar -cf localhost:/dev/null 1G`,
    };
    // Holes stand in for data, so that 4 GiB takes no room.
    await bash(
      `for s in 256M 1G 4G; do truncate -s $s $s; (tar -c $s || true) | head -c 512 >$s.tar; truncate -s +$s $s.tar; truncate -s +9728 $s.tar; done`,
      { cwd: folder },
    );
    await bash(`mkdir data; head -c 1G /dev/urandom >data/file`, { cwd: folder });
    writeFileSync(
      `${folder}/plan.toml`,
      `tape = "localhost:/dev/nrmt0"\nfolders = ["${folder}/data"]\ncatalog = "c"\n`,
    );
    for (const [name, script] of Object.entries(all)) {
      const capacity = name.includes('volumes') ? '300M' : '11G';
      const exported = ['--files', folder, '--device', '/dev/null', '--capacity', capacity];
      const server = await serve(section, [...exported, '--insecure'], { data: ramFolder(), hosts });
      const env = { ...server.env(), drive: '-f localhost:/dev/nrmt0' };
      const found = await peaks(hosts, `cd ${folder}; ${script}`, env, server.child.pid, sshd.pid);
      await server.stop();
      await bash(`rm -r ${server.data}`);
      report(
        `Peak MB: ${name}`,
        Math.max(...Object.values(found)),
        { most: 300 },
        Object.entries(found)
          .map(([kind, peak]) => `${kind} ${Math.round(peak)}`)
          .join(', '),
      );
    }
  },

  async 'large-tape'() {
    const server = await serve(section, [], { data: ramFolder() });
    const file = Buffer.concat([...Array(5000).fill(record(Buffer.alloc(512, 1))), MARK]);
    for (let i = 0; i < 1000; i++) appendFileSync(server.image(), file);
    const measure = async () =>
      JSON.parse(await succeed(process.execPath, [join(ROOT, 'bench/support/time-motion.js'), server.data]));
    // The first run builds the index.
    const first = await measure();
    const { times, memory } = await measure();
    const steps = Object.entries(times).map(([name, time]) => `${name} ${figure(time)}`);
    report(
      'Slowest step in ms, 1,000 files and 5 million records',
      Math.max(...Object.values(times)),
      { most: 50 },
      steps.join(', '),
    );
    report(
      'Its peak MB',
      Math.max(memory, first.memory),
      { most: 150 },
      `building the index once took ${figure(first.times.open / 1000)} s`,
    );
  },
};
