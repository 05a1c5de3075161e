import test from 'ava';
import { BLOCK_FORMAT } from '../../dist/protocol/blocks.js';
import { FRAME_FORMAT } from '../../dist/protocol/frames.js';
import { encodeWithHeader, FramingDecoder } from '../../dist/protocol/framing.js';
import { decodeResumeRequest, encodeResumeRequest, encodeTicket, ticketIn } from '../../dist/protocol/resumption.js';

const ID = '0123456789abcdef';
const SECRET = 'f'.repeat(32);
const FRAMES = Buffer.from(
  '44 01 00000003 0000000000000009 0000000100000002 0000000000000005 616263'.replaceAll(' ', '') +
    '45 02 00000000 000000000000000c 0000000000000007 0000000000000006'.replaceAll(' ', ''),
  'hex',
);
const HEADS = [
  { kind: 'data', isBusy: true, isBackedUp: false, length: 3, position: 9, received: 2 ** 32 + 2, arrived: 5 },
  { kind: 'end', isBusy: false, isBackedUp: true, length: 0, position: 12, received: 7, arrived: 6 },
];
const encodeFrame = (header, data = []) => encodeWithHeader(FRAME_FORMAT, header, data);

function decodeFrames(chunks) {
  const heads = [];
  let data = '';
  const decoder = new FramingDecoder(FRAME_FORMAT, {
    header: (header) => heads.push(header),
    data(fragment) {
      data += fragment;
    },
  });
  for (const chunk of chunks) decoder.push(chunk);
  return { heads, data };
}

test('frames are the same wherever the stream is cut, and count past 32 bits', (t) => {
  const heads = HEADS;
  t.deepEqual(Buffer.concat([...encodeFrame(heads[0], [Buffer.from('abc')]), ...encodeFrame(heads[1])]), FRAMES);
  for (let at = 0; at <= FRAMES.length; at++) {
    t.deepEqual(decodeFrames([FRAMES.subarray(0, at), FRAMES.subarray(at)]), { heads, data: 'abc' });
  }
  t.deepEqual(decodeFrames([...FRAMES].map((byte) => Buffer.of(byte))), { heads, data: 'abc' });
});

test('text, and a last frame with data, are no frames', (t) => {
  for (const bytes of [Buffer.from('A10240\n'.repeat(5)), ...encodeFrame({ ...HEADS[1], length: 1 })]) {
    t.throws(() => decodeFrames([bytes]), { code: 'ERR_PROTOCOL' });
  }
});

test('a compressed block must be smaller than its plain data, which is at most 1 MiB', (t) => {
  const read = (hex) => BLOCK_FORMAT.read(Buffer.from(hex, 'hex'), 0);
  t.deepEqual(read('5a0000001000100000'), { kind: 'zstd', length: 16, plainLength: 2 ** 20 });
  for (const hex of ['5a0000001000100001', '5a0000001000000010', '500000000100000002', '510000000100000001']) {
    t.is(read(hex), undefined);
  }
});

test('a ticket is the last word of the greeting', (t) => {
  const ticket = { id: ID, secret: SECRET, holdMs: 600_000, silenceMs: 30_000 };
  t.is(encodeTicket(ticket), `session=${ID},${SECRET},600000,30000`);
  t.deepEqual(ticketIn(`tapewire 1 resume ${encodeTicket(ticket)}`), ticket);
  t.is(ticketIn(`tapewire 1 resume session=${ID},${SECRET},600000,0`), undefined);
});

test('a resume request is one line, and its id cannot name a path', (t) => {
  const request = { id: ID, secret: SECRET, attempt: 3, joins: false };
  t.is(encodeResumeRequest(request), `j${ID} ${SECRET} 3\n`);
  t.deepEqual(decodeResumeRequest(`j${ID} ${SECRET} 3`), request);
  t.deepEqual(decodeResumeRequest(`j${ID} ${SECRET} 3 join`), { ...request, joins: true });
  t.is(decodeResumeRequest(`j../${ID} ${SECRET} 3`), undefined);
});
