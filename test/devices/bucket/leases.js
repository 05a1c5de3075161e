// Servers that die, pause and compete. Leases expire by the store's clock, which the relay can put forward.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openChanger, openDevice } from 'tapewire';
import { DriveLink } from '../../../dist/client/drive-link.js';
import { BucketStore } from '../../../dist/devices/bucket/bucket-store.js';
import { LEASE_TIMES } from '../../../dist/devices/bucket/lease.js';
import { newSite, onceFree, readFiles, stockClient, trustingClient, writeFiles } from '../../support/bucket-site.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { testUnless } from '../../support/needs.js';
import { tempFile, tempPath } from '../../support/programs.js';
import { until } from '../../support/until.js';

const test = testUnless(NO_GATEWAY);
const EIO = 5;
const MEGABYTE = Buffer.alloc(1 << 20, 'x');
/** The store's clock shows only whole seconds. */
const CLOCK_STEP_MS = 1000;

const expireLeases = ({ relay }) => relay.passTime(LEASE_TIMES.expiryMs + CLOCK_STEP_MS);

async function writeMegabytes(client, count) {
  for (let i = 0; i < count; i++) await client.write(MEGABYTE);
}

async function assertNoStrayPieces(t, store) {
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse());
}

test('after kill -9, another server reads every closed file, appends, and removes the unfinished one', async (t) => {
  const site = await newSite(t);
  const first = await site.spawnServer();
  const second = await site.serveThroughRelay();
  await writeFiles(first.noRewind, [['monday']]);
  const client = await trustingClient(first);
  await client.write('tuesday');
  t.deepEqual(await client.mark(), { ok: 1 });
  await writeMegabytes(client, 20);
  await until(async () => (await site.store.keys('pieces/')).length === 4);
  await first.stop('SIGKILL');

  const refusal = await t.throwsAsync(openDevice(second.noRewind), { code: 'EBUSY' });
  t.regex(refusal.message, /the drive is in use on .+; wait until it is closed, or 40 seconds/);
  expireLeases(site);
  // No "mt eod" comes first: a head that has been lost must be where a write destroys nothing.
  await writeFiles(second.noRewind, [['wednesday']]);
  t.deepEqual(await readFiles(second.noRewind), [['monday'], ['tuesday'], ['wednesday']]);
  await assertNoStrayPieces(t, site.store);
});

test('an overwrite that dies before its first filemark leaves the old tape, and reading removes nothing', async (t) => {
  const site = await newSite(t);
  const first = await site.spawnServer();
  await writeFiles(first.drive, [['old'], ['older']]);
  await writeMegabytes(await trustingClient(first, '/dev/rmt0'), 10);
  await until(async () => (await site.store.keys('pieces/')).length === 3);
  await first.stop('SIGKILL');
  const second = await site.serveThroughRelay();
  expireLeases(site);
  t.deepEqual(await readFiles(second.drive), [['old'], ['older']]);
  t.is((await site.store.keys('pieces/')).length, 3);
  await writeFiles(second.drive, [['new']]);
  await assertNoStrayPieces(t, site.store);
});

test('each record of a stock client is in the bucket when it is answered', async (t) => {
  const site = await newSite(t);
  const first = await site.spawnServer();
  const records = ['one', 'two', 'three'];
  const client = await stockClient(first);
  for (const record of records) t.deepEqual(await client.write(record), { ok: record.length });
  await first.stop('SIGKILL');
  const second = await site.serveThroughRelay();
  expireLeases(site);
  await writeFiles(second.noRewind, [['next']]);
  t.deepEqual(await readFiles(second.noRewind), [records, ['next']]);
  await assertNoStrayPieces(t, site.store);
});

/** Returns the environment of a server that never renews a lease by itself. `setClocks` is code that it runs first. */
function withoutRenewals(setClocks) {
  const script = `${setClocks}
    const { setInterval } = globalThis;
    globalThis.setInterval = (action, ms) => setInterval(ms === ${LEASE_TIMES.renewMs} ? () => {} : action, ms);`;
  return { NODE_OPTIONS: `--require ${tempFile('clocks.cjs', script)}` };
}

/** The server never learns how long it has been paused, so that only the bucket can stop it. */
const STOPPED_CLOCKS = `
  const { now } = Date;
  const start = now();
  performance.now = () => 0;
  Date.now = () => (new Error().stack.includes('Lease.') ? start : now());`;

/** The server's steady clock is ahead by the time of a lease, once the file exists. */
const clockThatJumpsAt = (file) => `
  const now = performance.now.bind(performance);
  performance.now = () => now() + (require('fs').existsSync('${file}') ? ${LEASE_TIMES.expiryMs} : 0);`;

for (const [journal, opens] of [
  ['still has its next entry', 0],
  ['has been pruned, so that its next number is free again', 5],
]) {
  test(`a paused server whose clocks stood still commits nothing, if the journal ${journal}`, async (t) => {
    const site = await newSite(t);
    const paused = await site.spawnServer([], withoutRenewals(STOPPED_CLOCKS));
    const other = await site.serveThroughRelay();
    const client = await trustingClient(paused);
    await client.write('closed');
    await client.mark();
    await client.write('unfinished');
    const wakeUp = () => paused.child.kill('SIGCONT');
    t.teardown(wakeUp);
    paused.child.kill('SIGSTOP');
    const [itsLast] = (await site.store.keys('tapes/')).slice(-1);
    expireLeases(site);
    await writeFiles(other.noRewind, [['taken over']]);
    for (let i = 0; i < opens; i++) await readFiles(other.noRewind);
    const itsNext = itsLast.replace(/\d{12}/, (number) => String(Number(number) + 1).padStart(12, '0'));
    t.is((await site.store.keys('tapes/')).includes(itsNext), opens === 0);

    wakeUp();
    const refusal = await client.mark();
    t.is(refusal.errno, EIO);
    t.regex(refusal.message, /the archive was not stored: another server has taken the tape/);
    t.is((await client.write('more')).errno, EIO);
    t.is((await client.close()).errno, EIO);
    t.deepEqual(await readFiles(other.noRewind), [['closed'], ['taken over']]);
    await assertNoStrayPieces(t, site.store);
  });
}

test('a paused server answers neither a write nor a read once its tape has been taken over', async (t) => {
  const site = await newSite(t);
  const jumped = tempPath('jumped');
  const paused = await site.spawnServer(['--drives', '2'], withoutRenewals(clockThatJumpsAt(jumped)));
  const other = await site.serveThroughRelay({ drives: 2 });
  await writeFiles(paused.drive, [['one', 'two']]);
  const reader = await stockClient(paused);
  t.is(String((await reader.read()).data), 'one');
  const writer = await stockClient(paused, '/dev/nrmt1');
  await writer.write('mine');
  const wakeUp = () => paused.child.kill('SIGCONT');
  t.teardown(wakeUp);
  paused.child.kill('SIGSTOP');
  expireLeases(site);
  writeFileSync(jumped, '');
  for (const drive of [0, 1]) await writeFiles(`${other.urls.tcp}/dev/rmt${drive}`, [['theirs']]);
  wakeUp();
  t.regex((await reader.read()).message, /another server has taken the tape "tape0" over/);
  t.regex((await writer.write('mine too')).message, /another server has taken the tape "tape1" over/);
});

test('an idle reader keeps its lease for longer than a lease lasts, so nothing is removed from under it', async (t) => {
  const { store } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['one'], ['two']]);
  const leaseTimes = { renewMs: 500, staleMs: 3000, expiryMs: 6000 };
  const openTape = () => new BucketStore(store.url, { leaseTimes }).openTape('a');
  const reader = await openTape();
  await sleep(leaseTimes.expiryMs + CLOCK_STEP_MS);
  await t.throwsAsync(openTape(), { code: 'EBUSY', message: /or 6 seconds/ });
  t.is(String(await (await reader.peek()).read()), 'one');
  await reader.close();
});

test('a lease is renewed every 10 seconds, and expires after 40', (t) => {
  t.deepEqual(LEASE_TIMES, { renewMs: 10_000, staleMs: 20_000, expiryMs: 40_000 });
  t.is(new BucketStore('s3://test/unused').journals.leaseTimes, LEASE_TIMES);
});

test('servers that start together and append at once never lose or mix a file', async (t) => {
  const site = await newSite(t);
  const servers = await Promise.all([site.serve(), site.serve(), site.serve()]);
  const append = async (server, number) => {
    for (let round = 0; round < 3; round++) {
      await onceFree(() => writeFiles(server.noRewind, [[`${number}.${round}`, `${number}.${round}`]]));
    }
  };
  await Promise.all(servers.map(append));
  const expected = [0, 1, 2].flatMap((number) => [0, 1, 2].map((round) => Array(2).fill(`${number}.${round}`)));
  t.deepEqual((await readFiles(servers[0].noRewind)).sort(), expected);
});

test('the position, the stack, a loan, a turn and the rules of a tape are the same on every server', async (t) => {
  const site = await newSite(t);
  const first = await site.spawnServer();
  const second = await site.serveThroughRelay();
  const changer = await openChanger(first.drive);
  t.teardown(() => changer.close());
  await changer.create('small', { capacity: 10, reserve: 0, appendOnly: true });
  await changer.load('small');
  await writeFiles(first.noRewind, [['12345']]);
  await t.throwsAsync(writeFiles(second.noRewind, [['123456']]), { code: 'ENOSPC' });
  await readFiles(first.drive);
  await t.throwsAsync(writeFiles(second.drive, [['1']]), { code: 'EACCES', message: /append-only/ });
  await changer.protect('small');
  await t.throwsAsync(writeFiles(second.drive, [['1']]), { code: 'EROFS', message: /write-protected/ });
  await changer.borrow('tape0');
  await t.throwsAsync(writeFiles(second.drive, [['1']]), { code: 'EROFS', message: /borrowed/ });
  await changer.giveBack();
  t.deepEqual((await readFiles(second.drive))[0], ['12345']);

  const [own, other] = [first, second].map(({ drive }) => new DriveLink(drive, {}));
  t.teardown(() => other.close());
  await own.takeTurn('all');
  const busy = { code: 'EBUSY', message: /another job/ };
  await t.throwsAsync(other.takeTurn('all'), busy);
  await t.throwsAsync(readFiles(second.drive), busy);
  await own.close();
  await other.takeTurn('all');
});
