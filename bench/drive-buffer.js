// How often a simulated drive stops, with and without a drive buffer, when the client has a third of its lowest speed.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { DIALECTS } from '../dist/protocol/dialects.js';
import { withDriveBuffer } from '../dist/server/drive-buffer/setting.js';
import { runSession } from '../dist/session/session.js';
import { streamLink } from '../dist/shared/link/link.js';
import { start, TAPEWIRE } from '../test/support/programs.js';
import { figure, memoryOf, MIB, report } from './support/measure.js';
import { MovingDrive } from './support/moving-drive.js';

const BYTES = 1024 * MIB;
const BUFFER = 256 * MIB;
const RECORD = 64 * 1024;
/** Bytes, milliseconds, and bytes to the millisecond. */
const MODEL = { lowest: 90_000, top: 240_000, memory: 8 * MIB, stopCost: 150, recordSize: RECORD };
const CLIENT_SPEED = MODEL.lowest / 3;

async function serveDrive(drive, bufferSize) {
  const open = (_name, flags) => withDriveBuffer(drive, flags, bufferSize);
  const host = { dialect: DIALECTS.linux, open, report: () => undefined };
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    runSession(streamLink(socket, socket, { gathers: true }), host).finally(() => server.close());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `tcp://127.0.0.1:${server.address().port}/dev/nst0`;
}

/** Gives a function that waits until so many more bytes are due. Time that was lost is hardly made up for. */
function pacer() {
  let dueAt = 0;
  return async (bytes) => {
    dueAt = Math.max(dueAt, performance.now() - 10) + bytes / CLIENT_SPEED;
    if (dueAt > performance.now()) await sleep(dueAt - performance.now());
  };
}

const DIRECTIONS = {
  writing: {
    operand: 'of',
    async keepPace({ stdin }, pace) {
      const record = Buffer.alloc(RECORD);
      for (let sent = 0; sent < BYTES; sent += RECORD) {
        if (!stdin.write(record)) await once(stdin, 'drain');
        await pace(RECORD);
      }
      stdin.end();
    },
  },
  reading: {
    operand: 'if',
    content: BYTES,
    async keepPace({ stdout }, pace) {
      stdout.removeAllListeners('data');
      for await (const chunk of stdout) await pace(chunk.length);
    },
  },
};

async function transfer({ operand, content, keepPace }, bufferSize) {
  const drive = new MovingDrive({ ...MODEL, content });
  const address = await serveDrive(drive, bufferSize);
  const began = performance.now();
  const client = start(TAPEWIRE, ['dd', `${operand}=${address}`, `bs=${RECORD}`], { input: null });
  let memory = 0;
  const watch = setInterval(() => {
    if (drive.moved < BYTES) memory = memoryOf(client.child.pid);
  }, 200);
  await keepPace(client.child, pacer());
  const { status, stderr } = await client.done.finally(() => clearInterval(watch));
  if (status !== 0 || drive.moved !== BYTES) throw new Error(`the drive moved ${drive.moved} bytes:\n${stderr}`);
  return { stops: drive.stops, seconds: (performance.now() - began) / 1000, memory };
}

export const sections = {
  async 'drive-buffer'() {
    for (const [name, direction] of Object.entries(DIRECTIONS)) {
      const without = await transfer(direction, 0);
      const buffered = await transfer(direction, BUFFER);
      const text = ({ stops, seconds, memory }) => `${stops} stops, ${figure(seconds)} s, client ${figure(memory)} MB`;
      const target = name === 'writing' ? { least: 20 } : {};
      report(
        `Times fewer stops, ${name}`,
        without.stops / buffered.stops,
        target,
        `${text(without)}; ${text(buffered)}`,
      );
    }
  },
};
