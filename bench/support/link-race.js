// Races our jobs against pipes over one link. We write to a virtual tape, and the pipes to a file beside it.
import { writeFileSync } from 'node:fs';
import { selfSigned } from '../../test/support/certificate.js';
import { bash, ROOT, succeed, TAPEWIRE } from '../../test/support/programs.js';
import { realSshd, serve } from '../../test/support/servers.js';
import { LOOPBACK, scriptOn, wan } from '../../test/support/wan.js';
import { ramFolder, rate, reportRates, section, sideBySide } from './measure.js';
import { mbufferPipe, sshPipe } from './pipes.js';

const TAPE = 'localhost:/dev/rmt0';
const STREAM = `${process.execPath} ${ROOT}/bench/support/time-stream.js`;

/** Each reading follows the writing of its tape. `$out` is an empty folder, and `$archive` a tar of `$source`. */
const JOBS = {
  tar: {
    write: ['`tar -c`', `${TAPEWIRE} tar -cf ${TAPE} -C $source .`],
    read: ['`tar -x`', `${TAPEWIRE} tar -xf ${TAPE} -C $out`],
  },
  run: {
    write: ['`run tar -c`', `${TAPEWIRE} run tar -cf ${TAPE} -C $source .`],
    read: ['`run tar -x`', `${TAPEWIRE} run tar -xf ${TAPE} -C $out`],
  },
  backup: {
    write: ['`backup`', `${TAPEWIRE} backup --plan plan.toml --level 0`],
    read: ['`restore`', `${TAPEWIRE} restore --plan plan.toml --to $out`],
  },
  dd: {
    write: ['`dd` to the tape', `tar -c -C $source . | ${TAPEWIRE} dd of=${TAPE}`],
    read: ['`dd` from the tape', `${TAPEWIRE} dd if=${TAPE} | tar -x -C $out`],
  },
  library: {
    write: ['`createWriteStream`', `${STREAM} write ${TAPE} $archive`],
    read: ['`createReadStream`', `${STREAM} read ${TAPE}`],
  },
};

/** `BENCH_JOBS=tar,backup` narrows a section to those of its jobs. */
const isChosen = (job) => process.env.BENCH_JOBS?.split(',').includes(job) ?? true;

async function routeOver(hosts, via, data) {
  const { certFile, keyFile } = await selfSigned(hosts.address);
  const flags = ['--insecure', '--tls-cert', certFile, '--tls-key', keyFile];
  const server = await serve(section, flags, { data, hosts, listeners: ['tcp', 'tls', 'http', 'ssh'] });
  if (via !== 'sshd' && via !== 'ssh') return { env: { ...server.env(via), TAPEWIRE_CA_FILE: certFile } };
  const { ssh } = await realSshd(section, { env: { TAPEWIRE_DATA: data }, hosts });
  return { ssh, env: { TAPEWIRE_SSH: via === 'sshd' ? ssh : server.ssh } };
}

/**
 * `link` has the settings of `wan`; without it the link is loopback. `targets` gives the least ratio for a job's name,
 * and `zstdTargets` adds a second pipe, with `zstd -1` in it.
 */
export async function race(label, source, { link, via = 'tcp', jobs, targets = {}, zstdTargets }) {
  const hosts = link ? await wan(section, link) : LOOPBACK;
  const work = ramFolder();
  const data = ramFolder();
  const [archive, out, piped] = ['archive', 'out', 'piped'].map((name) => `${work}/${name}`);
  const { env, ssh } = await routeOver(hosts, via, data);
  const pipes = [ssh ? ['the ssh pipe', sshPipe(hosts, piped, ssh)] : ['mbuffer', await mbufferPipe(hosts, piped)]];
  if (zstdTargets) pipes.push(['zstd and mbuffer', await mbufferPipe(hosts, piped, { zstd: true }), zstdTargets]);
  writeFileSync(`${work}/plan.toml`, `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\n`);
  const bytes = Number(await bash(`tar -cf ${archive} -C ${source} .; stat -c %s ${archive}`));
  const ours = (script) => () =>
    succeed(...scriptOn(hosts.near, script), { env: { ...env, source, out, archive }, cwd: work });
  const tars = { write: `tar -c -C ${source} .`, read: `tar -x -C ${out}` };

  const cases = {};
  const preparations = {};
  const chosen = jobs.filter(isChosen).map((job) => JOBS[job]);
  for (const way of ['write', 'read']) {
    for (const [peer, pipe] of pipes) {
      cases[`${peer} ${way}`] = () => pipe[way].run(tars[way]);
      preparations[`${peer} ${way}`] = async () => {
        if (way === 'write') await bash(`rm -f ${piped}`);
        await pipe[way].prepare?.();
      };
    }
  }
  const mt = `${TAPEWIRE} mt --data ${data} -f /dev/rmt0`;
  for (const { write, read } of chosen) {
    for (const [name, script] of [write, read]) cases[name] = ours(script);
    preparations[write[0]] = () => bash(`rm -rf ${work}/catalog; ${mt} rewind; ${mt} erase`);
  }
  const restored = `$(find ${out} -path '*${source}' | grep . || echo ${out})`;
  const compare = () => bash(`[ -z "$(ls -A ${out})" ] || diff -r --no-dereference ${source} ${restored}`);
  const before = async (name) => {
    await compare();
    await bash(`rm -rf ${out}; mkdir ${out}`);
    await preparations[name]?.();
  };
  const times = await sideBySide(cases, { before });
  await compare();
  for (const [way, [name]] of chosen.flatMap(Object.entries)) {
    for (const [peer, , least = targets] of pipes) {
      reportRates(
        `${name}, ${label}`,
        rate(bytes, times[name]),
        rate(bytes, times[`${peer} ${way}`]),
        peer,
        least[name],
      );
    }
  }
}
