import test from 'ava';
import { SessionTable } from '../../../dist/server/resuming/session-table.js';

const MIB = 2 ** 20;

async function tableOf(descriptions, limits) {
  const table = new SessionTable(() => limits);
  const ended = [];
  for (const [lostAt, [id, owner, facts]] of descriptions.entries()) {
    const session = { id, login: { owner }, lostAt, isDisconnected: true, hasDevice: true, keptBytes: 0, ...facts };
    session.giveUp = () => {
      ended.push(id);
      table.remove(session);
    };
    await table.add(session);
  }
  table.noteHold();
  return ended;
}

test('held sessions keep at most 512 MiB of replies, and only those that keep some make way', async (t) => {
  const readers = Array.from({ length: 9 }, (_, n) => [`reader ${n}`, 'ann', { keptBytes: 60 * MIB }]);
  const others = [
    ['writer', 'ann'],
    ['other', 'bob', { keptBytes: 60 * MIB }],
  ];
  t.deepEqual(await tableOf([...others, ...readers], { sessions: 256 }), ['reader 0', 'reader 1']);
});

test('a session with nothing open makes way before an older one with a device', async (t) => {
  const sessions = [
    ['writing', 'ann'],
    ['idle', 'ann', { hasDevice: false }],
  ];
  t.deepEqual(await tableOf(sessions, { sessions: 1 }), ['idle']);
});
