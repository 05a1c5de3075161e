import test from 'ava';
import fc from 'fast-check';
import {
  decodeOpenFlags,
  decodeStatus,
  DIALECTS,
  encodeOpenFlags,
  encodeReply,
  encodeRequest,
  encodeStatus,
  ReplyDecoder,
  RequestDecoder,
} from 'tapewire/protocol';

const SEED = { seed: 7420, numRuns: 400 };
const bytes = (text) => Buffer.from(text, 'latin1');
const seek = (offset, whence) => ({ kind: 'seek', offset, whence });

function decodeRequests(chunks) {
  const decoder = new RequestDecoder();
  const requests = [];
  for (const chunk of chunks) {
    decoder.push(chunk);
    for (let request; (request = decoder.next());) requests.push(request);
  }
  return requests;
}

function* everyCut(whole) {
  for (let at = 0; at <= whole.length; at++) yield [whole.subarray(0, at), whole.subarray(at)];
  yield [...whole].map((byte) => Buffer.of(byte));
}

const REQUESTS = [
  ['O/dev/rmt0\n65 O_WRONLY|O_CREAT\n', { kind: 'open', name: '/dev/rmt0', flags: '65 O_WRONLY|O_CREAT' }],
  ['Ocaf\xc3\xa9\xff\n0\n', { kind: 'open', name: 'café\udcff', flags: '0' }],
  ['C\n', { kind: 'close' }],
  ['C/dev/rmt0\n', { kind: 'close' }],
  ['R10240\n', { kind: 'read', size: 10240 }],
  ['W5\nab\nC\n', { kind: 'write', data: bytes('ab\nC\n') }],
  ['W0\n', { kind: 'write', data: bytes('') }],
  ['L10240\n0\n', seek(10240, 'start')],
  ['L0\n10240\n', seek(10240, 'start')],
  ['L-512\n1\n', seek(-512, 'current')],
  ['L1\n-512\n', seek(-512, 'current')],
  ['L0\n0\n', seek(0, 'start')],
  ['L0\n1\n', seek(0, 'current')],
  ['L1\n0\n', seek(0, 'current')],
  ['L0\n2\n', seek(0, 'end')],
  ['L2\n0\n', seek(0, 'end')],
  ['L2\n1\n', seek(2, 'current')],
  ['LSEEK_SET\n1\n', seek(1, 'start')],
  ['LEND\n-10\n', seek(-10, 'end')],
  ['L9007199254740991\n0\n', seek(2 ** 53 - 1, 'start')],
  ['L0\n10\n', { kind: 'tell' }],
  ['L2\n11\n', { kind: 'seek-block', block: 2 }],
  ['I6\n1\n', { kind: 'operation', number: 6, count: 1 }],
  ['I-1\n0\n', { kind: 'hello' }],
  ['i4\n1\n', { kind: 'operation', number: 4, count: 1, extended: true }],
  ['S', { kind: 'status' }],
  ['S\n', { kind: 'status' }],
  ['sF', { kind: 'status-field', letter: 'F' }],
  ['V\n', { kind: 'version', letter: 'V' }],
  ['v\n', { kind: 'version', letter: 'v' }],
];

for (const [text, expected] of REQUESTS) {
  test(`decodes ${JSON.stringify(text)} wherever it is cut`, (t) => {
    for (const chunks of everyCut(bytes(`${text}C\n`)))
      t.deepEqual(decodeRequests(chunks), [expected, { kind: 'close' }]);
  });
}

test('a bare S is answered without waiting for a newline', (t) => {
  t.deepEqual(decodeRequests([bytes('S')]), [{ kind: 'status' }]);
});

test('bad arguments in good framing are refused, and the stream goes on', (t) => {
  for (const text of [
    'R-1\n',
    'Rx\n',
    'R16777216\n',
    'L5\n5\n',
    'L9007199254740993\n0\n',
    'I5\n4294967297\n',
    'I\n\n',
    'Oa\0b\n0\n',
  ]) {
    t.deepEqual(
      decodeRequests([bytes(`${text}C\n`)]).map(({ kind }) => kind),
      ['invalid', 'close'],
      text,
    );
  }
});

test('broken framing throws before any payload is waited for, and stays broken', (t) => {
  for (const text of [
    'X',
    '\n',
    'S\n\n',
    'W16777216\n',
    'W-1\n',
    'Wx\n',
    `O${'a'.repeat(4097)}`,
    'w1\n',
    'OPTIONS / HTTP/1.1\r\nHost: a\r\n',
  ]) {
    const decoder = new RequestDecoder();
    decoder.push(bytes(text));
    const error = t.throws(() => [decoder.next(), decoder.next()], { name: 'TapeError' }, text);
    decoder.push(bytes('C\n'));
    t.throws(() => decoder.next(), { is: error });
  }
});

test('replies are decoded wherever they are cut', (t) => {
  const expected = [
    { kind: 'ok', value: 3, data: bytes('A\n\0') },
    { kind: 'error', errno: 28, message: 'No space' },
    { kind: 'error', errno: 5, message: 'fatal' },
    { kind: 'ok', value: 0, data: bytes('') },
  ];
  for (const chunks of everyCut(bytes('A3\nA\n\0E28\nNo space\nF5\nfatal\nA0\n'))) {
    const decoder = new ReplyDecoder();
    const replies = [];
    for (const chunk of chunks) {
      decoder.push(chunk);
      for (let reply; (reply = decoder.next(3));) replies.push(reply);
    }
    t.deepEqual(replies, expected);
  }
});

test('a reply with more data than was asked for is refused', (t) => {
  const decoder = new ReplyDecoder();
  decoder.push(bytes('A999999999999\n'));
  t.throws(() => decoder.next(512), { code: 'ERR_PROTOCOL' });
});

test('an error message is one line that fits every client', (t) => {
  const text = Buffer.concat(encodeReply({ kind: 'error', errno: 2, message: `a\nA0\n${'é'.repeat(99)}` })).toString();
  t.regex(text, /^E2\na\\nA0\\né+\n$/);
  t.true(Buffer.byteLength(text) <= 83);
});

test('a name with a newline is never sent', (t) => {
  t.throws(() => encodeRequest({ kind: 'open', name: 'a\n1\nW1', flags: '0' }), { code: 'EINVAL' });
});

test('open flags: names win, and a number alone follows the dialect', (t) => {
  const { linux, freebsd, solaris } = DIALECTS;
  t.deepEqual(decodeOpenFlags('577', linux), { access: 'write', create: true, truncate: true });
  t.deepEqual(decodeOpenFlags('513', linux), { access: 'write', truncate: true });
  t.deepEqual(decodeOpenFlags('513', freebsd), { access: 'write', create: true });
  t.deepEqual(decodeOpenFlags('258', solaris), { access: 'read-write', create: true });
  t.deepEqual(decodeOpenFlags('513 O_WRONLY|O_CREAT', linux), { access: 'write', create: true });
  t.deepEqual(decodeOpenFlags('RDWR|O_NDELAY|O_LARGEFILE', linux), { access: 'read-write', nonBlocking: true });
  for (const line of ['', '3', '1|64', '0 O_BOGUS', '-1']) t.is(decodeOpenFlags(line, linux), undefined, line);
  t.is(encodeOpenFlags({ access: 'write', create: true }), '1 O_WRONLY|O_CREAT');
  t.is(encodeOpenFlags({ access: 'write', create: true }, freebsd), '513 O_WRONLY|O_CREAT');
});

test('status has the size and the offsets of each system', (t) => {
  const status = {
    fileNumber: 3,
    blockNumber: -1,
    blockSize: 512,
    density: 0x58,
    driveType: 0x72,
    partition: 0,
    softErrors: 0,
    flags: ['EOF', 'ONLINE'],
  };
  const linux = encodeStatus(status, DIALECTS.linux);
  t.is(
    linux.toString('hex'),
    '7200000000000000' + '0'.repeat(16) + '0002005800000000' + '0000008100000000' + '0'.repeat(16) + '03000000ffffffff',
  );
  t.deepEqual(decodeStatus(linux, DIALECTS.linux), status);
  for (const [name, size, fileOffset] of [
    ['bsd', 16, 8],
    ['openbsd', 32, 8],
    ['netbsd', 56, 8],
    ['solaris', 24, 12],
  ]) {
    const encoded = encodeStatus(status, DIALECTS[name]);
    t.deepEqual(
      [encoded.length, encoded.readInt32LE(fileOffset), decodeStatus(encoded, DIALECTS[name]).fileNumber],
      [size, 3, 3],
    );
  }
  t.is(decodeStatus(Buffer.from('0072000000000000' + '00000007' + '00000009', 'hex'), DIALECTS.bsd).blockNumber, 9);
  t.throws(() => decodeStatus(Buffer.alloc(9), DIALECTS.linux), { code: 'ERR_DIALECT' });
});

test('property: any requests survive encoding and any chunking', (t) => {
  const request = fc.oneof(
    fc.record({ kind: fc.constant('open'), name: fc.string({ unit: 'grapheme' }), flags: fc.constant('0') }),
    fc.record({ kind: fc.constant('write'), data: fc.uint8Array().map((data) => Buffer.from(data)) }),
    fc.record({ kind: fc.constant('read'), size: fc.nat(2 ** 24 - 1) }),
    fc.record({
      kind: fc.constant('seek'),
      offset: fc.maxSafeInteger(),
      whence: fc.constantFrom('start', 'current', 'end'),
    }),
    fc.record({ kind: fc.constant('operation'), number: fc.nat(99), count: fc.integer() }),
    fc.constantFrom({ kind: 'status' }, { kind: 'close' }, { kind: 'tell' }, { kind: 'hello' }),
  );
  const survives = (requests, step, newlineAfterStatus) => {
    const whole = Buffer.concat(
      requests.flatMap((one) => encodeRequest(one, { whenceFirst: true, newlineAfterStatus })),
    );
    const chunks = Array.from({ length: Math.ceil(whole.length / step) }, (_, i) =>
      whole.subarray(i * step, (i + 1) * step),
    );
    t.deepEqual(
      decodeRequests(chunks),
      requests.map((one) => ({ ...one })),
    );
  };
  fc.assert(fc.property(fc.array(request), fc.integer({ min: 1, max: 40 }), fc.boolean(), survives), SEED);
});

test('property: arbitrary bytes give messages or a TapeError, and nothing piles up', (t) => {
  const piece = fc.oneof(
    fc.constantFrom(...'OCRWLISisVvAEF\n\n\n-0129').map(bytes),
    fc
      .constantFrom('16777215', '16777216', '9'.repeat(30), 'x'.repeat(5000), 'O/dev/null/tapewire/1\n0\n', 'w', 'r')
      .map(bytes),
    fc.uint8Array().map((data) => Buffer.from(data)),
  );
  const bounded = (chunks) => {
    for (const decoder of [new RequestDecoder(), new ReplyDecoder()]) {
      let budget = Buffer.concat(chunks).length;
      try {
        for (const chunk of chunks) {
          decoder.push(chunk);
          while (decoder.next(100)) t.true(budget-- > 0);
          t.is(decoder.backlog, 0);
        }
      } catch (error) {
        t.is(error.name, 'TapeError');
      }
    }
  };
  fc.assert(fc.property(fc.array(piece, { maxLength: 40 }), bounded), { ...SEED, numRuns: 2000 });
});
