import { mock } from 'node:test';
import test from 'ava';
import { Requester } from '../../dist/client/requester.js';

const BEAT_MS = 5000;

test('a server that cannot resume is given up after 60 s of silence, counted from its last byte', (t) => {
  const interval = mock.method(globalThis, 'setInterval');
  const link = { start: (receiver) => Object.assign(link, { receiver }), destroy() {} };
  const requester = new Requester({ link });
  requester.watchForSilence();
  const [beat, beatMs] = interval.mock.calls[0].arguments;
  interval.mock.restore();
  const wait = (seconds) => {
    for (let waited = 0; waited < seconds * 1000; waited += BEAT_MS) beat();
  };
  t.is(beatMs, BEAT_MS);
  wait(60);
  link.receiver.data(Buffer.from('A'));
  wait(60);
  t.is(requester.failure, undefined);
  wait(5);
  t.is(requester.failure.code, 'ERR_CONNECTION_LOST');
  t.regex(requester.failure.message, /silent for 60 s/);
});
