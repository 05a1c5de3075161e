// IMAGE: runs it with testcontainers against the engine in DOCKER_HOST.
import assert from 'node:assert/strict';
import { TapeServerContainer } from 'tapewire/testing';
import { GenericContainer, Wait } from 'testcontainers';
import { succeed } from '../support/programs.js';
import { TEST_SERVER_CHECKS } from '../support/test-server-contract.js';

const [image] = process.argv.slice(2);
const server = await new TapeServerContainer(image, { capacity: '100K' }).start();
try {
  for (const check of Object.values(TEST_SERVER_CHECKS)) await check(server);
} finally {
  await server.stop();
}

const plain = await new GenericContainer(image)
  .withDroppedCapabilities('ALL')
  .withWaitStrategy(Wait.forHealthCheck())
  .start();
try {
  assert.equal((await plain.exec(['id', '-un'])).output, 'node\n');
  assert.match(await succeed('docker', ['logs', plain.getId()]), /tcp:\/\/127.0.0.1:7420.*ssh:\/\/0.0.0.0:7422/s);
  await succeed('docker', ['stop', plain.getId()]);
  assert.equal(await succeed('docker', ['inspect', '-f', '{{.State.ExitCode}}', plain.getId()]), '0\n');
} finally {
  await plain.stop();
}
console.log('passed');
