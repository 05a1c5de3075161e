// A turn is a job's right to a drive. Each refusal here takes the two seconds for which a server waits for the drive.
import test from 'ava';
import { chmodSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { Drive } from '../../../dist/archive/drive/drive.js';
import { DriveLink } from '../../../dist/client/drive-link.js';
import { DataFolder } from '../../../dist/devices/virtual/data-folder.js';
import { DIALECTS } from '../../../dist/protocol/dialects.js';
import { decodeOpenFlags, encodeOpenFlags } from '../../../dist/protocol/open-flags.js';
import { TapeError } from '../../../dist/shared/system/errors.js';
import { openAndClose, withDevice } from '../../support/devices.js';
import { textsOn } from '../../support/images.js';
import { idleDataFolder, serveInProcess } from '../../support/in-process.js';
import { rawTcp } from '../../support/wire.js';

const EBUSY = 16;
const TAKEN = { code: 'EBUSY', message: /another job is using the drive/ };
const OPTIONS = { drives: 2, auth: false };

/** A server with two drives, and the two ways to reach them. */
async function twoDrives(t) {
  const server = await serveInProcess(t, OPTIONS);
  const session = () => {
    const client = rawTcp(server.port('tcp'));
    t.teardown(() => client.socket.destroy());
    return client;
  };
  const places = { 'over TCP': `${server.urls.tcp}/dev`, locally: '/dev' };
  return { ...server, session, places, options: { dataFolder: server.data } };
}

test('a turn, whom it keeps out, and a job are open flags with no number', (t) => {
  const flags = { access: 'read', turn: true, jobId: '0123abcd' };
  t.is(encodeOpenFlags(flags), '0 O_RDONLY|O_TURN|O_JOB_0123abcd');
  t.deepEqual(decodeOpenFlags(encodeOpenFlags(flags), DIALECTS.linux), flags);
  t.like(decodeOpenFlags('0 O_RDONLY|O_TURN|O_SOLE', DIALECTS.linux), { turn: true, sole: true });
  t.like(decodeOpenFlags('0 O_RDONLY|O_TURN|O_SOLEWRITER', DIALECTS.linux), { turn: true, soleWriter: true });
  t.is(decodeOpenFlags('0 O_JOB_a b', DIALECTS.linux), undefined);
});

for (const way of ['over TCP', 'locally']) {
  test(`a turn taken ${way} lasts across opens, and keeps strangers from its drive only`, async (t) => {
    const { places, options, image } = await twoDrives(t);
    const link = new DriveLink(`${places[way]}/nrmt0`, options);
    const write = async (text) => {
      const device = await link.open({ access: 'write' });
      await device.write(Buffer.from(text));
      await device.close();
    };
    const names = Object.values(places).flatMap((place) => [`${place}/rmt0`, `${place}/nrmt0`]);
    await link.takeTurn('all');
    await write('one');
    await Promise.all(names.map((name) => t.throwsAsync(openAndClose(name, options), TAKEN)));
    await t.notThrowsAsync(openAndClose(`${places[way]}/rmt1`, options));
    await write('two');
    await link.close();
    t.deepEqual(textsOn(image()), [['one'], ['two'], []]);
    for (const name of names) await t.notThrowsAsync(openAndClose(name, options));
  });

  test(`while a job asks for a tape ${way}, others may load and move but write no records`, async (t) => {
    const { places, options, image } = await twoDrives(t);
    const address = `${places[way]}/nrmt0`;
    const askForTape = async () => {
      const changer = await openChanger(address, options);
      await changer.create('next');
      await changer.load(['next']);
      await changer.close();
      await withDevice(address, { ...options, access: 'read-write' }, async (device) => {
        await device.operate('rewind');
        await t.throwsAsync(device.write(Buffer.from('stranger')), { code: 'EBUSY' });
      });
      return true;
    };
    const drive = new Drive(address, { ...options, askForTape });
    t.teardown(() => drive.close());
    await drive.take();
    const search = {
      take: () => drive.open({ access: 'write' }),
      question: () => ({ action: 'write', tape: 'next', reason: 'the tape is full' }),
      fetch: async () => false,
    };
    const tape = await drive.mount(search, new TapeError('ERR_WRONG_VOLUME', 'the tape is full'));
    await tape.device.write(Buffer.from('job'));
    await tape.close();
    t.deepEqual(textsOn(image('next')), [['job'], []]);
    await t.throwsAsync(openAndClose(address, options), TAKEN);
  });
}

test('a stranger cannot change the tape during a turn', async (t) => {
  const { places, session } = await twoDrives(t);
  const changer = await openChanger(`${places['over TCP']}/nrmt0`);
  t.teardown(() => changer.close());
  await changer.create('other');
  await session().ask('O/dev/nrmt0\n0 O_RDONLY|O_TURN|O_SOLE\n');
  await t.throwsAsync(changer.load(['other']), TAKEN);
  t.is((await changer.list()).find(({ name }) => name === 'other').drive, null);
});

test('a turn ends with its connection', async (t) => {
  const { session } = await twoDrives(t);
  const owner = session();
  const stranger = session();
  t.deepEqual(await owner.ask('O/dev/nrmt0\n0 O_RDONLY|O_TURN|O_SOLE\n'), { ok: 0 });
  t.like(await stranger.ask('O/dev/nrmt0\n0 O_RDONLY\n'), { errno: EBUSY });
  owner.socket.destroy();
  t.deepEqual(await stranger.ask('O/dev/nrmt0\n0 O_RDONLY\n'), { ok: 0 });
});

test('a bare O_TURN keeps out other turns under both names of its drive, and nothing else', async (t) => {
  const { session } = await twoDrives(t);
  const owner = session();
  const first = session();
  const second = session();
  const askForTurn = (client, name) => client.ask(`O/dev/${name}\n0 O_RDONLY|O_TURN\n`);
  t.deepEqual(await askForTurn(owner, 'nrmt0'), { ok: 0 });
  const refusals = await Promise.all([askForTurn(first, 'rmt0'), askForTurn(second, 'nrmt0')]);
  t.like(refusals, [{ errno: EBUSY }, { errno: EBUSY }]);
  t.deepEqual(await first.ask('O/dev/rmt0\n1 O_WRONLY\n'), { ok: 0 });
  t.deepEqual(await first.ask('W1\n', Buffer.from('x')), { ok: 1 });
  t.deepEqual(await first.ask('C\n'), { ok: 0 });
  t.deepEqual(await askForTurn(second, 'rmt1'), { ok: 0 });
  t.deepEqual(await owner.ask('C\n'), { ok: 0 });
  t.deepEqual(await askForTurn(first, 'rmt0'), { ok: 0 });
});

for (const [who, driveMode, lockMode] of [
  ['its owner', 0o600, 0o600],
  ['a group', 0o660, 0o660],
  ['everybody', 0o666, 0o660],
]) {
  test(`the lock of a drive that is open to ${who} has the mode ${lockMode.toString(8)}`, async (t) => {
    const { data } = await idleDataFolder(t);
    const folder = new DataFolder(data);
    chmodSync(folder.drivePath(0), driveMode);
    const turn = await folder.turnLock(0).take('all');
    await turn.end();
    t.is(statSync(join(data, 'drives/0.turn')).mode & 0o777, lockMode);
  });
}
