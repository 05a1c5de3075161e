// Runs in a network namespace of its own, where taking loopback down makes every peer vanish without a word.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from 'tapewire/server';
import { until } from './until.js';
import { rawTcp } from './wire.js';

const loopback = (state) => execFileSync('ip', ['link', 'set', 'lo', state]);
loopback('up');
const endings = [];
const logger = {
  info() {},
  warn(message, { ending }) {
    if (message === 'close') endings.push(ending);
  },
};
const server = await startServer({
  data: process.argv[2],
  tcp: '127.0.0.1:0',
  auth: false,
  drives: 2,
  peerTimeout: 2,
  logger,
});
const port = Number(new URL(server.urls.tcp).port);
const idle = rawTcp(port);
const awaitingReply = rawTcp(port);
await idle.ask('O/dev/rmt0\n1\n');
await awaitingReply.ask('O/dev/rmt1\n1\n');
await sleep(4000);
console.log(`quiet: ${endings.length} closed`);

// The request reaches the server's socket, and its reply goes nowhere.
awaitingReply.send('W1\nx');
loopback('down');
await until(() => endings.length >= 2);
console.log(`vanished: ${endings.join(', ')}`);
process.exit(0);
