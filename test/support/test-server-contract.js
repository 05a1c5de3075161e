// What tapewire/testing promises, whether the server is in this process or in a container.
import assert from 'node:assert/strict';
import { compareArchive, createArchive, openDevice } from 'tapewire';
import { bash } from './programs.js';
import { describeTree, plainTree } from './trees.js';
import { tempFolder } from './folders.js';

/** `server` must have been started with a capacity of 100K. */
export async function testServerContract(server) {
  const [cwd, target] = [plainTree(1), tempFolder()];
  const options = { ...server.credentials, cwd };
  const create = (transport) => createArchive(server.address('/dev/rmt0', transport), ['.'], options);
  await assert.rejects(create(), { code: 'ENOSPC' });
  await server.setCapacity(null);
  const outcomes = [
    [{ writeErrorAt: 3 }, { code: 'EIO', message: /20480 bytes had arrived/ }],
    [{ failClose: true }, { code: 'EIO', message: /close failed/ }],
    [{ dropAfterBytes: 50_000 }, { code: 'ERR_CONNECTION_LOST' }],
  ];
  for (const transport of ['tcp', 'ws', 'ssh']) {
    for (const [faults, error] of outcomes) {
      await server.injectFaults(faults);
      await assert.rejects(create(transport), error);
    }
    await server.clearFaults();
    await create(transport);
  }
  await server.injectFaults({ readErrorAt: 2 });
  await assert.rejects(compareArchive(server.address(), options), { code: 'EIO' });
  await assert.rejects(server.injectFaults({ explode: true }), { message: /no fault "explode"/ });

  await server.injectFaults({ bytesPerSecond: 100 });
  const device = await openDevice(server.address(), { ...options, access: 'write' });
  const writing = device.write(Buffer.alloc(50));
  assert.equal(await Promise.race([writing, new Promise((resolve) => setTimeout(resolve, 100, 'slow'))]), 'slow');
  await device.close();
  await server.clearFaults();

  const tar = (words) => bash(`tar --rsh-command=${server.rsh} -f localhost:/dev/rmt0 ${words}`, { env: server.env });
  await tar(`-c -C ${cwd} .`);
  await server.restart();
  await tar(`-x -C ${target}`);
  assert.deepEqual(describeTree(target), describeTree(cwd));
}
