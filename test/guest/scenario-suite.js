// Runs in the guest: plays the scenarios in the given file on the real driver, through our server.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { startServer } from 'tapewire/server';
import { tempFolder } from '../support/folders.js';
import { firstDifference, playAll, stepPlayer } from '../support/scenarios.js';
import { newTape, resetDrive, runChecks } from './checks.js';

const scenarios = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const devices = { rewind: '/dev/st0', norewind: '/dev/nst0' };
resetDrive();
const server = await startServer({
  data: tempFolder(),
  tcp: '127.0.0.1:0',
  auth: false,
  drives: 0,
  devices: Object.values(devices),
});

async function play(scenario) {
  newTape(scenario.tape);
  const answers = await playAll(stepPlayer(Number(new URL(server.urls.tcp).port), devices), scenario.steps);
  const difference = firstDifference(scenario, answers);
  assert.ok(!difference, JSON.stringify(difference, undefined, 2));
}

const checks = scenarios.map((scenario, index) => [`${index + 1}. ${scenario.name}`, () => play(scenario)]);
await runChecks(Object.fromEntries(checks), () => {});
await server.close();
