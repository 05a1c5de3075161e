import { join } from 'node:path';
import { trustExtraCertificates } from '../support/folders.js';
import { NO_GATEWAY, startGateway } from '../support/gateway.js';
import { missing, testUnless } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { ROOT, run, succeed } from '../support/programs.js';

trustExtraCertificates();

const IMAGE = 'tapewire-test';
const hasEngine = !missing('docker') && (await run('docker', ['info'])).status === 0;
const noPrivateEngine =
  process.getuid() === 0
    ? missing('docker', 'dockerd', 'mmdebstrap', 'ip')
    : 'needs a Docker engine, or root to start a private one';

const noEngine = hasEngine ? undefined : noPrivateEngine;

const withEngine = (words, env) =>
  hasEngine
    ? succeed(words[0], words.slice(1), { cwd: ROOT })
    : succeed(join(ROOT, 'test/tools/with-docker'), words, { cwd: ROOT, env });

const builtImage = oncePerFile(async () => {
  const offline = hasEngine ? [] : ['--network', 'host', '--build-arg', 'BASE_IMAGE'];
  await withEngine(['docker', 'build', ...offline, '-t', IMAGE, '.'], { WITH_DOCKER_NET: 'host' });
  return IMAGE;
});

testUnless(missing('tar') ?? noEngine)(
  'the image builds, serves stock tar, and keeps its tapes over a restart',
  async (t) => {
    t.is(await withEngine([process.execPath, 'test/docker/container-scenario.js', await builtImage()]), 'passed\n');
  },
);

testUnless(missing('tar') ?? noEngine ?? NO_GATEWAY)(
  'a new container serves the tapes that another left in a bucket',
  async (t) => {
    const { url } = (await startGateway(t)).newStore();
    const words = [process.execPath, 'test/docker/bucket-scenario.js', await builtImage(), url];
    t.is(await withEngine(words, { WITH_DOCKER_NET: 'host' }), 'passed\n');
  },
);
