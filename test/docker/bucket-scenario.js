// IMAGE STORE: two containers, one after the other, on the host's loopback, where the gateway of the AWS_ variables is.
import assert from 'node:assert/strict';
import { RSH, start, succeed } from '../support/programs.js';

const [image, store] = process.argv.slice(2);
const SETTINGS = {
  TAPEWIRE_STORE: store,
  TAPEWIRE_SERVE_AUTH: 'false',
  TAPEWIRE_SERVE_TCP: '127.0.0.1:0',
  TAPEWIRE_SERVE_SSH: 'off',
  TAPEWIRE_SERVE_HTTP: 'off',
};
const names = [...Object.keys(SETTINGS), ...Object.keys(process.env).filter((name) => name.startsWith('AWS_'))];

async function tarOnNewContainer(...words) {
  const flags = ['--rm', '--network', 'host', ...names.flatMap((name) => ['-e', name])];
  const container = start('docker', ['run', ...flags, image], { env: SETTINGS });
  try {
    const [, url] = await container.waitFor(/listening +(tcp:\S+)\n/);
    return await succeed('tar', [`--rsh-command=${RSH}`, ...words], { env: { TAPEWIRE_SERVER: url } });
  } finally {
    container.child.kill();
    await container.done;
  }
}

await tarOnNewContainer('-cf', 'localhost:/dev/rmt0', 'README.md');
assert.equal(await tarOnNewContainer('-tf', 'localhost:/dev/rmt0'), 'README.md\n');
console.log('passed');
