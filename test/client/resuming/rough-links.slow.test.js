// `npm run bench -- cuts` plays every job on every route, with 2,000 cuts.
import concurrentTest from 'ava';
import { missing, testUnless } from '../../support/needs.js';
import { trialsOn } from '../../support/rough-link/trial.js';

const JOBS_BY_ROUTE = {
  tcp: ['tapewire tar', 'stock tar and mt', 'library', 'backup'],
  tls: ['dd', 'library'],
  ws: ['tapewire run tar', 'library'],
  wss: ['dd', 'encrypted backup'],
  ssh: ['dd', 'library'],
  sshd: ['library'],
  forced: ['dd'],
};
const whyNot = missing('tar', 'mt-gnu', 'ssh', 'sshd', 'openssl');
// Most of the time goes into waiting to reconnect, so the routes are played at once.
const test = whyNot ? testUnless(whyNot) : concurrentTest;

for (const [route, jobs] of Object.entries(JOBS_BY_ROUTE)) {
  test(`over ${route}, a link that keeps breaking, or loses one of its connections, leaves the tapes of an unbroken run`, async (t) => {
    const play = await trialsOn(t, route);
    for (const [index, job] of jobs.entries()) {
      t.not((await play(job, 1, index % 2 === 0 ? 3 : 1)).length, 0, job);
    }
  });
}

test('so does one in front of a drive buffer', async (t) => {
  const play = await trialsOn(t, 'tcp', { driveBuffer: 2 ** 20 });
  t.not((await play('tapewire tar', 2, 2)).length, 0);
});
