import { join } from 'node:path';
import { trustExtraCertificates } from '../support/folders.js';
import { missing, testUnless } from '../support/needs.js';
import { ROOT, run, succeed } from '../support/programs.js';

trustExtraCertificates();

const IMAGE = 'tapewire-test';
const hasEngine = !missing('docker') && (await run('docker', ['info'])).status === 0;
const noPrivateEngine =
  process.getuid() === 0
    ? missing('docker', 'dockerd', 'mmdebstrap', 'ip')
    : 'needs a Docker engine, or root to start a private one';

testUnless(missing('tar') ?? (hasEngine ? undefined : noPrivateEngine))(
  'the image builds, serves stock tar, and keeps its tapes over a restart',
  async (t) => {
    const withEngine = (words, env) =>
      hasEngine
        ? succeed(words[0], words.slice(1), { cwd: ROOT })
        : succeed(join(ROOT, 'test/tools/with-docker'), words, { cwd: ROOT, env });
    const offline = hasEngine ? [] : ['--network', 'host', '--build-arg', 'BASE_IMAGE'];
    await withEngine(['docker', 'build', ...offline, '-t', IMAGE, '.'], { WITH_DOCKER_NET: 'host' });
    t.is(await withEngine([process.execPath, 'test/docker/container-scenario.js', IMAGE]), 'passed\n');
  },
);
