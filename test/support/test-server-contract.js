// What tapewire/testing promises, whether the server is in this process or in a container.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { compareArchive, createArchive, createReadStream, createWriteStream, openDevice } from 'tapewire';
import { bash, tempFolder } from './programs.js';
import { describeTree, plainTree } from './trees.js';

const WRITE_FAULTS = [
  [{ writeErrorAt: 3 }, { code: 'EIO', message: /20480 bytes had arrived/ }],
  [{ failClose: true }, { code: 'EIO', message: /close failed/ }],
  [{ dropAfterBytes: '50K' }, { code: 'ERR_CONNECTION_LOST' }],
];

function store(server, cwd, transport) {
  return createArchive(server.address('/dev/rmt0', transport), ['.'], { ...server.credentials, cwd });
}

async function failsWritesUntilCleared(server, transport) {
  const cwd = plainTree(1);
  await server.setCapacity(null);
  for (const [faults, error] of WRITE_FAULTS) {
    await server.injectFaults(faults);
    await assert.rejects(store(server, cwd, transport), error);
  }
  await server.clearFaults();
  await store(server, cwd, transport);
}

/** Checks by title. Each takes a server that was started with a capacity of 100K. One server can take all, in order. */
export const TEST_SERVER_CHECKS = {
  async 'has the capacity that it was started with'(server) {
    await assert.rejects(store(server, plainTree(1)), { code: 'ENOSPC' });
  },

  'fails writes over tcp until its faults are cleared': (server) => failsWritesUntilCleared(server, 'tcp'),
  'fails writes over ws until its faults are cleared': (server) => failsWritesUntilCleared(server, 'ws'),
  'fails writes over ssh until its faults are cleared': (server) => failsWritesUntilCleared(server, 'ssh'),

  async 'fails a read on request'(server) {
    const cwd = plainTree(1);
    await server.setCapacity(null);
    await store(server, cwd);
    await server.injectFaults({ readErrorAt: 2 });
    await assert.rejects(compareArchive(server.address(), { ...server.credentials, cwd }), { code: 'EIO' });
    await server.clearFaults();
  },

  async 'changes one byte in silence, on its way in or out'(server) {
    const zeros = Buffer.alloc(3000);
    const changed = Buffer.from(zeros).fill(0xff, 2048, 2049);
    const options = { ...server.credentials, recordSize: '1K' };
    const write = () => pipeline([zeros], createWriteStream(server.address(), options));
    const read = () => buffer(createReadStream(server.address(), options));
    await server.injectFaults({ corruptWriteAfterBytes: '2K' });
    await write();
    assert.deepEqual(await read(), changed);
    await server.injectFaults({ corruptReadAfterBytes: '2K' });
    await write();
    assert.deepEqual(await read(), changed);
    await server.clearFaults();
    assert.deepEqual(await read(), zeros);
  },

  async 'refuses a fault or a size that it does not know'(server) {
    await assert.rejects(server.injectFaults({ explode: true }), { message: /no fault "explode"/ });
    await assert.rejects(server.injectFaults({ dropAfterBytes: '1X' }), { message: /dropAfterBytes takes a size/ });
  },

  async 'slows a drive down on request'(server) {
    await server.injectFaults({ bytesPerSecond: 100 });
    const device = await openDevice(server.address(), { ...server.credentials, access: 'write' });
    const writing = device.write(Buffer.alloc(50));
    assert.equal(await Promise.race([writing, sleep(100, 'slow')]), 'slow');
    await device.close();
    await server.clearFaults();
  },

  async 'serves stock tar, and keeps its tape and its ports over a restart'(server) {
    const source = plainTree(1);
    const target = tempFolder();
    const tar = (words) => bash(`tar --rsh-command=${server.rsh} -f localhost:/dev/rmt0 ${words}`, { env: server.env });
    await server.setCapacity(null);
    await tar(`-c -C ${source} .`);
    const urls = { ...server.urls };
    await server.restart();
    assert.deepEqual(server.urls, urls);
    await server.clearFaults();
    await tar(`-x -C ${target}`);
    assert.deepEqual(describeTree(target), describeTree(source));
  },
};
