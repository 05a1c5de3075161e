// Answers that the modelled drive does not give. test/guest/habits-suite.js has the rest.
import test from 'ava';
import fc from 'fast-check';
import { askForHealth } from '../../../dist/devices/real/health/read-health.js';
import { tempPath } from '../../support/programs.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A drive with these log pages, and no cartridge memory. */
function driveWith(pages) {
  const numbers = Object.keys(pages).map(Number);
  const all = { 0: Buffer.from([0, 0, 0, numbers.length, ...numbers]), ...pages };
  return async ([operation, , page]) => ({ data: operation === 0x4d ? all[page & 0x3f] : undefined });
}

const healthOf = (ask) => askForHealth(ask, tempPath('alerts.json'));

test("bytes beyond a page's own length, and a parameter that is cut short, are not read", async (t) => {
  const pages = { 2: hex('02000005 00036001 07 00066001 09'), 3: hex('0300ffff 00036002 0100 00066004 0000') };
  t.like(await healthOf(driveWith(pages)), {
    writeErrors: { corrected: 7, uncorrected: undefined },
    readErrors: { corrected: 256, uncorrected: undefined },
  });
});

test('a request for cleaning is an alert, even without TapeAlert', async (t) => {
  const { alerts } = await healthOf(driveWith({ 12: hex('0c000005 01006001 01') }));
  t.like(alerts, [{ text: 'clean the drive now' }]);
});

test('no answer makes the reading fail', async (t) => {
  const pageOf = (page, body) => Buffer.from([page, 0, 0, 255, ...body]);
  const property = fc.asyncProperty(fc.uint8Array({ maxLength: 40, max: 9 }), async (body) => {
    const ask = driveWith(Object.fromEntries([2, 3, 0x0c, 0x12, 0x31].map((page) => [page, pageOf(page, body)])));
    await healthOf(async (command) => (command[0] === 0x8c ? { data: Buffer.from(body) } : ask(command)));
  });
  await t.notThrowsAsync(fc.assert(property, { seed: 1 }));
});
