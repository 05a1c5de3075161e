// The library's streams against a bare TCP copy, and many clients against one.
import { join } from 'node:path';
import { bash, ROOT, start, succeed, TAPEWIRE } from '../test/support/programs.js';
import { freePort, serve } from '../test/support/servers.js';
import { figure, median, MIB, ramFolder, rate, report, reportRates, section, sideBySide } from './support/measure.js';
import { sourceFiles } from './support/rig.js';

const SIZE = 1024;

const send = async (server, file, addresses, feed = 'pipeline') =>
  JSON.parse(
    await succeed(process.execPath, [join(ROOT, 'bench/support/send-stream.js'), feed, file, ...addresses], {
      env: server.env(),
    }),
  );

export const sections = {
  async streams() {
    const file = `${await sourceFiles(SIZE)}/${SIZE}`;
    const out = ramFolder();
    const server = await serve(section, [], { data: out });
    const socat = async () => {
      const port = await freePort();
      const receiver = start('socat', [
        '-dd',
        '-u',
        '-b262144',
        `TCP-LISTEN:${port},bind=127.0.0.1`,
        `CREATE:${out}/copy`,
      ]);
      await receiver.waitFor(/listening/);
      await succeed('socat', ['-u', '-b262144', `OPEN:${file}`, `TCP:127.0.0.1:${port}`]);
      await receiver.done;
    };
    const over = (scheme, feed) => () => send(server, file, [`${server.urls[scheme]}/dev/rmt0`], feed);
    const before = () => bash(`rm -f ${out}/copy; ${TAPEWIRE} mt --data ${out} -f /dev/rmt0 erase`);
    const times = await sideBySide(
      { socat, tcp: over('tcp'), ws: over('ws'), fed: over('tcp', 'buffer') },
      { before, runs: 7 },
    );
    const [bare, tcp, ws, fed] = [times.socat, times.tcp, times.ws, times.fed].map((time) => rate(SIZE * MIB, time));
    reportRates('Library stream, 256 KiB, TCP', tcp, bare, 'socat', 0.7);
    reportRates('For scale: the same, fed from one buffer', fed, bare, 'socat');
    reportRates('Library stream, 256 KiB, WebSocket', ws, tcp, 'our TCP', 0.7);
  },

  async many() {
    const source = await sourceFiles(SIZE, SIZE / 16);
    const data = ramFolder();
    const server = await serve(section, ['--drives', '16'], { data });
    const drives = Array.from({ length: 16 }, (_, n) => `${server.urls.tcp}/dev/rmt${n}`);
    const spreads = [];
    const sixteen = async () => {
      const times = await send(server, `${source}/${SIZE / 16}`, drives);
      spreads.push(Math.min(...times) / Math.max(...times));
    };
    const before = () => bash(`truncate -s0 ${data}/tapes/*.tap`);
    const times = await sideBySide({ one: () => send(server, `${source}/${SIZE}`, [drives[0]]), sixteen }, { before });
    reportRates(
      '16 clients on 16 drives',
      rate(SIZE * MIB, times.sixteen),
      rate(SIZE * MIB, times.one),
      'one client',
      0.8,
    );
    report('The slowest of them, to the fastest', median(spreads), { least: 0.5 }, `${figure(times.sixteen)} s in all`);
  },
};
