import test from 'ava';
import { parseAddress } from '../../dist/client/address.js';

const withoutUndefined = (value) => JSON.parse(JSON.stringify(value));

const ADDRESSES = [
  ['a.tar', { path: 'a.tar' }],
  ['./a:b', { path: './a:b' }],
  ['/x/y:z', { path: '/x/y:z' }],
  [':odd', { path: ':odd' }],
  ['me@vault:/a@b:c', { remote: { user: 'me', host: 'vault' }, path: '/a@b:c' }],
  ['vault:a@b', { remote: { host: 'vault' }, path: 'a@b' }],
  ['me@[::1]:x', { remote: { user: 'me', host: '::1' }, path: 'x' }],
  ['TCP://[::1]:1/a%20b#?', { remote: { scheme: 'tcp', host: '::1', port: 1 }, path: '/a b#?' }],
  ['ssh://me@h/~/a', { remote: { scheme: 'ssh', user: 'me', host: 'h' }, path: 'a' }],
];

for (const [text, expected] of ADDRESSES) {
  test(`parses "${text}"`, (t) => {
    t.deepEqual(withoutUndefined(parseAddress(text)), expected);
  });
}

for (const text of ['', 'h:', '-oProxyCommand=x:y', 'ftp://h/x', 'tcp://h:99999/x', 'tcp://h:1', 'tcp://secret@h/x']) {
  test(`refuses "${text}", and repeats no secret`, (t) => {
    const error = t.throws(() => parseAddress(text), { code: 'ERR_USAGE' });
    t.false(error.message.includes('secret'));
  });
}
