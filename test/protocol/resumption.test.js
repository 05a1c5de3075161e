import test from 'ava';
import { encodeFrame, FrameDecoder } from '../../dist/protocol/frames.js';
import { decodeClaim, encodeClaim, encodeTicket, ticketIn } from '../../dist/protocol/resumption.js';

const ID = '0123456789abcdef';
const SECRET = 'f'.repeat(32);
const FRAMES = Buffer.from('44000000030000000100000002' + '616263' + '45000000000000000000000007', 'hex');

function decodeFrames(chunks) {
  const heads = [];
  let data = '';
  const decoder = new FrameDecoder({
    head: (head) => heads.push(head),
    data(piece) {
      data += piece;
    },
  });
  for (const chunk of chunks) decoder.push(chunk);
  return { heads, data };
}

test('frames are the same wherever the stream is cut, and count past 32 bits', (t) => {
  const heads = [
    { kind: 'data', length: 3, received: 2 ** 32 + 2 },
    { kind: 'end', length: 0, received: 7 },
  ];
  t.deepEqual(Buffer.concat([...encodeFrame(heads[0], [Buffer.from('abc')]), ...encodeFrame(heads[1])]), FRAMES);
  for (let at = 0; at <= FRAMES.length; at++) {
    t.deepEqual(decodeFrames([FRAMES.subarray(0, at), FRAMES.subarray(at)]), { heads, data: 'abc' });
  }
  t.deepEqual(decodeFrames([...FRAMES].map((byte) => Buffer.of(byte))), { heads, data: 'abc' });
});

test('text, and a last frame with data, are no frames', (t) => {
  for (const bytes of [Buffer.from('A10240\nA10240\n'), ...encodeFrame({ kind: 'end', length: 1, received: 0 })]) {
    t.throws(() => decodeFrames([bytes]), { code: 'ERR_PROTOCOL' });
  }
});

test('a ticket is the last word of the greeting', (t) => {
  const ticket = { id: ID, secret: SECRET, holdMs: 600_000, silenceMs: 30_000 };
  t.is(encodeTicket(ticket), `session=${ID},${SECRET},600000,30000`);
  t.deepEqual(ticketIn(`tapewire 1 resume ${encodeTicket(ticket)}`), ticket);
  t.is(ticketIn(`tapewire 1 resume session=${ID},${SECRET},600000,0`), undefined);
});

test('a claim is one line, and its id cannot name a path', (t) => {
  const claim = { id: ID, secret: SECRET, attempt: 3 };
  t.is(encodeClaim(claim), `j${ID} ${SECRET} 3\n`);
  t.deepEqual(decodeClaim(`j${ID} ${SECRET} 3`), claim);
  t.is(decodeClaim(`j../${ID} ${SECRET} 3`), undefined);
});
