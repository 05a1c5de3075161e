// GNU tar under `tapewire run` and in lock-step, against stock rmt and the pipe.
import { bash, RMT, ROOT, TAPEWIRE } from '../test/support/programs.js';
import { realSshd, serve } from '../test/support/servers.js';
import { MIB, ramFolder, rate, reportRates, section, sideBySide } from './support/measure.js';
import { delayed, delayedSsh, sourceFiles } from './support/rig.js';

const LARGE = 768;

async function rig(roundTrip, small) {
  const source = await sourceFiles(LARGE, small);
  const out = ramFolder();
  const server = await serve(section, ['--files', out]);
  const sshd = await realSshd(section);
  const openssh = await delayedSsh(sshd.ssh, sshd.port, roundTrip);
  const ourSsh = await delayedSsh(server.ssh, server.port('ssh'), roundTrip);
  const tcpPort = await delayed(server.port('tcp'), roundTrip);
  const routes = {
    tcp: `TAPEWIRE_TOKEN_FILE=${server.tokenFile} TAPEWIRE_SERVER=tcp://127.0.0.1:${tcpPort}`,
    openssh: `TAPEWIRE_SSH=${openssh}`,
    ourSsh: `TAPEWIRE_SSH=${ourSsh}`,
  };
  const archive = `-f localhost:${out}/a`;
  return {
    source,
    out,
    openssh,
    clear: () => bash(`rm -f ${out}/a`),
    stock: (words, rmt = '/usr/sbin/rmt-tar') =>
      `tar --rsh-command=${openssh} --rmt-command=${rmt} ${archive} -C ${source} ${words}`,
    run: (route, words) => `${routes[route]} ${TAPEWIRE} run tar ${archive} -C ${source} ${words}`,
    pipe: `tar -b512 -c -C ${source} ${LARGE} | ${openssh} localhost dd of=${out}/a bs=256k`,
  };
}

const rates = (times, small) =>
  Object.fromEntries(
    Object.entries(times).map(([name, time]) => [name, rate((name === 'stock' ? small : LARGE) * MIB, time)]),
  );

async function atDistance(roundTrip, small) {
  const { stock, run, pipe, clear, out, openssh, source } = await rig(roundTrip, small);
  const overSsh = roundTrip > 0;
  const writes = { stock: stock(`-c ${small}`), pipe, tcp: run('tcp', `-c ${LARGE}`) };
  if (overSsh) {
    writes.openssh = run('openssh', `-c ${LARGE}`);
    writes.ourSsh = run('ourSsh', `-c ${LARGE}`);
  }
  const writing = rates(await sideBySide(writes, { before: clear }), small);
  const into = `-x -C ${out}`;
  const restores = {
    stock: stock(into),
    pipe: `${openssh} localhost dd if=${out}/a bs=256k | tar -b512 ${into}`,
    tcp: run('tcp', into),
  };
  const before = (name) =>
    bash(
      `rm -f ${out}/*; tar -b${name === 'pipe' ? 512 : 20} -cf ${out}/a -C ${source} ${name === 'stock' ? small : LARGE}`,
    );
  const restoring = rates(await sideBySide(restores, { before }), small);
  for (const [direction, figures] of Object.entries({ writing, restoring })) {
    const name = `\`run tar\`, TCP, ${roundTrip} ms, ${direction}`;
    reportRates(name, figures.tcp, figures.stock, 'stock', roundTrip ? 300 : 3);
    if (roundTrip) reportRates(name, figures.tcp, figures.pipe, 'the pipe', 1.5);
  }
  if (!overSsh) return;
  reportRates('`run tar`, OpenSSH and `tapewire-rmt`, 20 ms', writing.openssh, writing.pipe, 'the pipe', 0.9);
  reportRates('`run tar`, our ssh server, 20 ms', writing.ourSsh, writing.pipe, 'the pipe', 0.9);
}

export const sections = {
  far: () => atDistance(20, 2),
  near: () => atDistance(0, 256),
  async floor() {
    const { stock, clear, source } = await rig(0, 256);
    const discarding = `tar --rsh-command=${ROOT}/bench/support/discarding-rsh.js -cf localhost:/x -C ${source} 256`;
    const times = await sideBySide({ discarding, stock: stock('-c 256') }, { before: clear });
    reportRates(
      'For scale: an rsh that discards the data',
      rate(256 * MIB, times.discarding),
      rate(256 * MIB, times.stock),
      'stock',
    );
  },
  async 'lock-step'() {
    const { stock, clear } = await rig(0, 256);
    for (const [blocks, size] of [
      [20, 256],
      [512, LARGE],
    ]) {
      const words = `-b${blocks} -c ${size}`;
      const { ours, gnu } = await sideBySide({ ours: stock(words, RMT), gnu: stock(words) }, { before: clear });
      reportRates(
        `Stock tar to \`tapewire-rmt\`, ${blocks / 2} KiB`,
        rate(size * MIB, ours),
        rate(size * MIB, gnu),
        'GNU rmt',
        0.9,
      );
    }
  },
  async 'own-tar'() {
    const source = await sourceFiles(LARGE);
    const server = await serve(section, [], { data: ramFolder() });
    const tar = (program) => () =>
      bash(`${TAPEWIRE} ${program} -cf localhost:/dev/rmt0 -C ${source} ${LARGE}`, { env: server.env() });
    const before = () => bash(`${TAPEWIRE} mt --data ${server.data} -f /dev/rmt0 erase`);
    const { own, run } = await sideBySide({ own: tar('tar'), run: tar('run tar') }, { before });
    reportRates('`tapewire tar`, one large file', rate(LARGE * MIB, own), rate(LARGE * MIB, run), '`run tar`', 1);
  },
};
