import test from 'ava';
import { checkedStoreUrl, parseStoredTapeUrl } from '../../dist/shared/device/store-url.js';
import { ROOT, tapewireWith } from '../support/programs.js';

test('a store is the same however its slashes and its scheme are typed', (t) => {
  for (const typed of ['s3://backups/a/b', 'S3://backups/a/b/', ' s3://backups//a/b \r']) {
    t.is(checkedStoreUrl(typed, '--store'), 's3://backups/a/b');
  }
  t.is(checkedStoreUrl('s3://backups/', '--store'), 's3://backups');
});

test('a mistaken store is refused with the right form, and is not repeated, as it may hold a key', (t) => {
  const mistakes = [
    'https://SECRET/b',
    '/SECRET',
    's3://key:SECRET@b/p',
    's3://SECRET:9000/b',
    's3://bbb/p?key=SECRET',
  ];
  for (const typed of [...mistakes, 's3://', 's3://bbb/../SECRET', `s3://bbb/${'SECRET'.repeat(100)}`]) {
    const { message } = t.throws(() => checkedStoreUrl(typed, '--store'), { code: 'ERR_USAGE', message: /^--store / });
    t.false(message.includes('SECRET'));
  }
});

test("the last part of a tape's address is its name", (t) => {
  t.deepEqual(parseStoredTapeUrl('s3://backups/a/b/mon.tap'), { store: 's3://backups/a/b', name: 'mon' });
  t.deepEqual(parseStoredTapeUrl('s3://backups/mon'), { store: 's3://backups', name: 'mon' });
  for (const typed of ['s3://backups', 's3://backups/tapes/']) {
    t.throws(() => parseStoredTapeUrl(typed), { message: /names no tape/ });
  }
});

test('no command repeats keys that were typed into an address', async (t) => {
  const address = 's3://KEY:SEC/RET@backups/tapes/a';
  for (const line of [
    'tar -tf ',
    'tar -c README.md -f ',
    'dd if=',
    'dd of=',
    'mt status -f ',
    'check ',
    'tape map ',
    'tape list -f ',
  ]) {
    const { stdout, stderr } = await tapewireWith({ cwd: ROOT }).attempt(line + address);
    t.regex(stderr, /no usable bucket name/, line);
    t.notRegex(stdout + stderr, /KEY|RET/, line);
  }
});
