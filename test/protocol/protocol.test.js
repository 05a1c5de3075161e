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
    for (let request = decoder.next(); request; request = decoder.next()) requests.push(request);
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
    for (const chunks of everyCut(bytes(`${text}C\n`))) {
      t.deepEqual(decodeRequests(chunks), [expected, { kind: 'close' }]);
    }
  });
}

test('a bare S is answered without waiting for a newline', (t) => {
  t.deepEqual(decodeRequests([bytes('S')]), [{ kind: 'status' }]);
});

const BAD_ARGUMENTS = [
  'R-1\n',
  'Rx\n',
  'R16777216\n',
  'L5\n5\n',
  'L9007199254740993\n0\n',
  'I5\n4294967297\n',
  'I\n\n',
  'Oa\0b\n0\n',
];

for (const text of BAD_ARGUMENTS) {
  test(`the arguments of ${JSON.stringify(text)} are refused, and the stream goes on`, (t) => {
    const kinds = decodeRequests([bytes(`${text}C\n`)]).map(({ kind }) => kind);
    t.deepEqual(kinds, ['invalid', 'close']);
  });
}

const BROKEN_FRAMING = {
  'an unknown letter': 'X',
  'an empty line': '\n',
  'a second newline after S': 'S\n\n',
  'a write that is too large': 'W16777216\n',
  'a write of a negative size': 'W-1\n',
  'a write whose size is no number': 'Wx\n',
  'a name that is too long': `O${'a'.repeat(4097)}`,
  'a lower-case w': 'w1\n',
  'an HTTP request': 'OPTIONS / HTTP/1.1\r\nHost: a\r\n',
};

for (const [mistake, text] of Object.entries(BROKEN_FRAMING)) {
  test(`${mistake} throws before any payload is waited for, and the stream stays broken`, (t) => {
    const decoder = new RequestDecoder();
    decoder.push(bytes(text));
    const error = t.throws(() => [decoder.next(), decoder.next()], { name: 'TapeError' });
    decoder.push(bytes('C\n'));
    t.throws(() => decoder.next(), { is: error });
  });
}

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
      for (let reply = decoder.next(3); reply; reply = decoder.next(3)) replies.push(reply);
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

const OPEN_FLAGS = [
  ['577', 'linux', { access: 'write', create: true, truncate: true }],
  ['513', 'linux', { access: 'write', truncate: true }],
  ['513', 'freebsd', { access: 'write', create: true }],
  ['258', 'solaris', { access: 'read-write', create: true }],
  // Names win over the number.
  ['513 O_WRONLY|O_CREAT', 'linux', { access: 'write', create: true }],
  ['RDWR|O_NDELAY|O_LARGEFILE', 'linux', { access: 'read-write', nonBlocking: true }],
];

for (const [line, dialect, expected] of OPEN_FLAGS) {
  test(`decodes the open flags "${line}" of ${dialect}`, (t) => {
    t.deepEqual(decodeOpenFlags(line, DIALECTS[dialect]), expected);
  });
}

for (const line of ['', '3', '1|64', '0 O_BOGUS', '-1']) {
  test(`refuses the open flags "${line}"`, (t) => {
    t.is(decodeOpenFlags(line, DIALECTS.linux), undefined);
  });
}

test('open flags are sent by name, and by number as far as the dialect is known', (t) => {
  t.is(encodeOpenFlags({ access: 'write', create: true }), '1 O_WRONLY|O_CREAT');
  t.is(encodeOpenFlags({ access: 'write', create: true }, DIALECTS.freebsd), '513 O_WRONLY|O_CREAT');
});

const STATUS = {
  fileNumber: 3,
  blockNumber: -1,
  blockSize: 512,
  density: 0x58,
  driveType: 0x72,
  partition: 0,
  softErrors: 0,
  flags: ['EOF', 'ONLINE'],
};

test('status has the layout of linux', (t) => {
  const encoded = encodeStatus(STATUS, DIALECTS.linux);
  t.is(
    encoded.toString('hex'),
    '7200000000000000' + '0'.repeat(16) + '0002005800000000' + '0000008100000000' + '0'.repeat(16) + '03000000ffffffff',
  );
  t.deepEqual(decodeStatus(encoded, DIALECTS.linux), STATUS);
});

const STATUS_LAYOUTS = [
  { dialect: 'bsd', size: 16, fileOffset: 8 },
  { dialect: 'openbsd', size: 32, fileOffset: 8 },
  { dialect: 'netbsd', size: 56, fileOffset: 8 },
  { dialect: 'solaris', size: 24, fileOffset: 12 },
];

for (const { dialect, size, fileOffset } of STATUS_LAYOUTS) {
  test(`status has the size and the offsets of ${dialect}`, (t) => {
    const encoded = encodeStatus(STATUS, DIALECTS[dialect]);
    t.is(encoded.length, size);
    t.is(encoded.readInt32LE(fileOffset), 3);
    t.is(decodeStatus(encoded, DIALECTS[dialect]).fileNumber, 3);
  });
}

test('a big-endian status is recognised', (t) => {
  t.is(decodeStatus(Buffer.from('0072000000000000' + '00000007' + '00000009', 'hex'), DIALECTS.bsd).blockNumber, 9);
});

test('a status of an unknown size is refused', (t) => {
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
          while (decoder.next(100)) {
            t.true(budget > 0);
            budget--;
          }
          t.is(decoder.backlog, 0);
        }
      } catch (error) {
        t.is(error.name, 'TapeError');
      }
    }
  };
  fc.assert(fc.property(fc.array(piece, { maxLength: 40 }), bounded), { ...SEED, numRuns: 2000 });
});

test('a notice between replies is passed on as printable text, wherever the stream is cut', (t) => {
  for (const chunks of everyCut(bytes('A1\nNwait \x1b[2J\nA2\n'))) {
    const decoder = new ReplyDecoder();
    const heard = [];
    decoder.onNotice = (text) => heard.push(text);
    for (const chunk of chunks) {
      decoder.push(chunk);
      for (let reply = decoder.next(); reply; reply = decoder.next()) heard.push(reply.value);
    }
    t.deepEqual(heard, [1, 'wait \\033[2J', 2]);
  }
});
