import { HAS_OWN_ENGINE, NO_ENGINE, withEngine } from '../support/engine.js';
import { trustExtraCertificates } from '../support/folders.js';
import { NO_GATEWAY, startGateway } from '../support/gateway.js';
import { firstExampleOf } from '../support/manual.js';
import { missing, testUnless } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { freePort } from '../support/servers.js';

trustExtraCertificates();

const IMAGE = 'tapewire-test';

const builtImage = oncePerFile(async () => {
  const offline = HAS_OWN_ENGINE ? [] : ['--network', 'host', '--build-arg', 'BASE_IMAGE'];
  await withEngine(['docker', 'build', ...offline, '-t', IMAGE, '.'], { WITH_DOCKER_NET: 'host' });
  return IMAGE;
});

testUnless(missing('tar') ?? NO_ENGINE)(
  'the image builds, serves stock tar, and keeps its tapes over a restart',
  async (t) => {
    t.is(await withEngine([process.execPath, 'test/docker/container-scenario.js', await builtImage()]), 'passed\n');
  },
);

testUnless(missing('tar') ?? NO_ENGINE ?? NO_GATEWAY)(
  'a new container serves the tapes that another left in a bucket',
  async (t) => {
    const { url } = (await startGateway(t)).newStore();
    const words = [process.execPath, 'test/docker/bucket-scenario.js', await builtImage(), url];
    t.is(await withEngine(words, { WITH_DOCKER_NET: 'host' }), 'passed\n');
  },
);

testUnless(NO_ENGINE)('the example of docs/test-server.md works when it is pasted whole', async (t) => {
  // The image is built already. The names and the port must not be those of the user's own container.
  const name = `tapewire-test-${process.pid}`;
  const example = firstExampleOf('docs/test-server.md')
    .replace('docker build -t tapewire .\n', '')
    .replace('100M tapewire', `100M ${await builtImage()}`)
    .replaceAll(/\btapes\b/g, name)
    .replaceAll('127.0.0.1:7420', `127.0.0.1:${await freePort()}`);
  const cleanUp = `trap 'docker rm -f ${name}; docker volume rm ${name}' EXIT`;
  t.regex(await withEngine(['bash', '-ec', `${cleanUp}\n${example}`]), /^the tape matches\n.*^tape0 .*100 MiB/ms);
});
