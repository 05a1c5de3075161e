// Runs in the guest: plays the scenarios in the given file on the real driver, through our server.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { startServer } from 'tapewire/server';
import { playAll, stepPlayer } from '../support/scenarios.js';

const devices = { rewind: '/dev/st0', norewind: '/dev/nst0' };
const server = await startServer({
  data: `${process.env.TMPDIR}/data`,
  tcp: '127.0.0.1:0',
  auth: false,
  drives: 0,
  devices: Object.values(devices),
});
const answers = [];
for (const { tape = {}, steps } of JSON.parse(readFileSync(process.argv[2], 'utf8'))) {
  const { capacity = 64 << 20, reserve = 512 << 10, writeProtected = false } = tape;
  execFileSync('new-tape', [capacity, reserve, writeProtected ? 1 : 0].map(String));
  answers.push(await playAll(stepPlayer(Number(new URL(server.urls.tcp).port), devices), steps));
}
await server.close();
console.log(JSON.stringify(answers));
