import test from 'ava';
import { openAddress } from '../../../dist/client/open-address.js';
import { decodeOpenFlags, encodeOpenFlags } from '../../../dist/protocol/open-flags.js';
import { DIALECTS } from '../../../dist/protocol/dialects.js';
import { serveInProcess } from '../../support/in-process.js';

const TURN = { access: 'read', turn: true };

test('a turn and a job are open flags with no number', (t) => {
  const flags = { ...TURN, job: '0123abcd' };
  t.is(encodeOpenFlags(flags), '0 O_RDONLY|O_TURN|O_JOB_0123abcd');
  t.deepEqual(decodeOpenFlags(encodeOpenFlags(flags), DIALECTS.linux), flags);
  t.is(decodeOpenFlags('0 O_JOB_a b', DIALECTS.linux), undefined);
});

test('a turn keeps out other turns under both names of its drive, and nothing else', async (t) => {
  const { urls, token } = await serveInProcess(t, { drives: 2 });
  const open = (name, flags) => openAddress(`${urls.tcp}/dev/${name}`, flags, { token });
  const openAndClose = async (name, flags) => (await open(name, flags)).close();
  const turn = await open('nrmt0', TURN);
  await t.throwsAsync(open('rmt0', TURN), { code: 'EBUSY' });
  await t.throwsAsync(turn.read(512), { code: 'ENOTTY' });
  await t.notThrowsAsync(openAndClose('rmt0', { access: 'write' }));
  await t.notThrowsAsync(openAndClose('rmt1', TURN));
  await turn.close();
  await t.notThrowsAsync(openAndClose('rmt0', TURN));
});
