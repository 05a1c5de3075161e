// Our commands against pipes, with default options, over loopback and over links that delay real packets.
import { race } from './support/link-race.js';
import { realFiles, sourceFiles } from './support/rig.js';

const EVERY_JOB = ['tar', 'run', 'backup', 'dd', 'library'];
const forTar = (least) => ({ '`tar -c`': least, '`tar -x`': least });
const LOOPBACK_TARGETS = { '`run tar -c`': 1, '`run tar -x`': 1, '`tar -c`': 1.5, '`backup`': 1.2, '`restore`': 1 };

const oneGibibyte = (label, options) => async () => race(label, await sourceFiles(1024), { jobs: ['tar'], ...options });
const far = (more) => ({ link: { rtt: 100 }, ...more });

export const sections = {
  loopback: async () => race('loopback', await sourceFiles(2048), { jobs: EVERY_JOB, targets: LOOPBACK_TARGETS }),
  '1ms': oneGibibyte('1 ms', { link: { rtt: 1 }, targets: forTar(0.95) }),
  '100ms': oneGibibyte('100 ms', far({ jobs: EVERY_JOB, targets: forTar(3) })),
  '100ms-loss': oneGibibyte('100 ms, 0.1% loss', { link: { rtt: 100, loss: 0.1 }, jobs: EVERY_JOB }),
  '100ms-tls': oneGibibyte('100 ms, TLS', far({ via: 'tls' })),
  '100ms-ws': oneGibibyte('100 ms, WebSocket', far({ via: 'ws' })),
  '100ms-ssh': oneGibibyte('100 ms, our ssh server', far({ via: 'ssh' })),
  '100ms-sshd': oneGibibyte('100 ms, OpenSSH', far({ via: 'sshd', targets: forTar(3) })),
  '200mbit': async () =>
    race('real files, 200 Mbit/s, 20 ms', await realFiles(), {
      link: { rtt: 20, mbit: 200 },
      jobs: EVERY_JOB,
      targets: forTar(2),
      zstdTargets: forTar(0.95),
    }),
};
