// One drive model, two media: a tape in a bucket must answer exactly as an image does.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyData, openDevice } from 'tapewire';
import { ARCHIVE_CHECKS } from '../../support/archive-suite.js';
import { digestOf, newStore } from '../../support/bucket-site.js';
import { virtualPlayer } from '../../support/drives.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { serveInProcess } from '../../support/in-process.js';
import { testUnless } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { ROOT, tempPath } from '../../support/programs.js';
import { randomScenario } from '../../support/random-scenario.js';
import { seeded } from '../../support/random.js';
import { firstDifference, playAll } from '../../support/scenarios.js';

const test = testUnless(NO_GATEWAY);
const recorded = JSON.parse(readFileSync(join(ROOT, 'test/data/st-cases.json'), 'utf8'));

async function playInBucket(t, scenario) {
  const store = await newStore();
  const answers = await playAll(await virtualPlayer(scenario.tape, store.url), scenario.steps);
  t.is(firstDifference(scenario, answers), undefined);
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse(), 'no piece is left over, and none is missing');
}

for (const scenario of recorded) {
  test(`a tape in a bucket answers as the real driver did: ${scenario.name}`, (t) => playInBucket(t, scenario));
}

// The guest plays the same seeds on the real driver.
for (let seed = 1; seed <= 30; seed++) {
  test(`a tape in a bucket answers random steps as an image does: seed ${seed}`, async (t) => {
    await playInBucket(t, await randomScenario(seed));
  });
}

const PLACES = {
  'a drive in a bucket': {
    checks: ARCHIVE_CHECKS.drive,
    async find(t) {
      const { urls, token } = await serveInProcess(t, { store: (await newStore()).url });
      return { address: `${urls.tcp}/dev/rmt0`, noRewind: `${urls.tcp}/dev/nrmt0`, connect: { token }, isTape: true };
    },
  },
  'a tape that is opened by its URL': {
    checks: ARCHIVE_CHECKS.image,
    find: async () => ({ address: `${(await newStore()).url}/a`, isTape: true }),
  },
};

for (const [name, { checks, find }] of Object.entries(PLACES)) {
  const place = oncePerFile(find);
  for (const [title, check] of Object.entries(checks)) {
    test(`${name}: ${title}`, async (t) => {
      await t.notThrowsAsync(check(await place()));
    });
  }
}

/** Large records divide pieces, and many files fill index pages. The recorded scenarios have neither. */
function largeSteps(seed) {
  const random = seeded(seed);
  const writeFile = (count, most) => {
    const records = Array.from({ length: count }, () => random.bytes(1 + random.below(most)));
    return async (device) => {
      for (const record of records) await device.write(record);
      await device.operate('weof');
    };
  };
  const move = (operation, count) => (device) => device.operate(operation, count);
  const read = async (device) => digestOf(await device.read(2 ** 24 - 1));
  const smallFiles = (count) => Array.from({ length: count }, () => writeFile(random.below(3), 2000));
  const steps = [...smallFiles(150), writeFile(12, 3 << 20), writeFile(2, 12 << 20), ...smallFiles(50)];
  for (let round = 0; round < 12; round++) {
    steps.push(random.pick([move('bsf', 1 + random.below(40)), move('seek', 200 + random.below(250))]));
    steps.push(move(random.pick(['fsr', 'bsr']), random.below(8)), read, read, move('fsf', random.below(3)), read);
    if (random.below(2)) steps.push(move('bsr', 2), writeFile(6, 3 << 20), ...smallFiles(random.below(40)));
    steps.push(move('eod'));
  }
  return steps;
}

async function answersTo(steps, address) {
  const device = await openDevice(address, { access: 'read-write', create: true });
  const answers = [];
  for (const step of steps) {
    const outcome = await step(device).catch(({ code }) => code);
    answers.push({ outcome, status: await device.status(), item: await device.tell() });
  }
  await device.close();
  return answers;
}

for (const seed of [1, 2]) {
  test(`overwriting within pieces and index pages leaves what it leaves on an image: seed ${seed}`, async (t) => {
    const store = await newStore();
    const image = tempPath('image.tap');
    const copy = tempPath('copy.tap');
    const steps = largeSteps(seed);
    t.deepEqual(await answersTo(steps, `${store.url}/a`), await answersTo(steps, image));
    await copyData(`${store.url}/a`, copy);
    t.is(digestOf(readFileSync(copy)), digestOf(readFileSync(image)));
    t.deepEqual(await store.keys('pieces/'), await store.keysInUse('a'));
    const { stretches } = await store.manifest('a');
    t.true(stretches.some(({ level }) => level > 0));
  });
}
