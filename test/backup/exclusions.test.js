import test from 'ava';
import { warningsOfExclusions } from '../../dist/backup/plan/exclusions.js';

const PLAN = { folders: ['/home', '/srv/*/data'], hostFolders: [{ host: 'db1', path: '/var/lib' }] };
const warningsOf = (pattern) => warningsOfExclusions({ ...PLAN, exclude: [pattern] });

const MAY_MATCH = [
  '.cache',
  '*.tmp',
  'me/tmp/',
  '/home/me',
  '/ho*',
  '/*/x',
  '/srv/a/data/x',
  '/var/lib/x',
  'db1:/var/lib/x',
  'backup@DB1:/var/lib/x',
  '...',
];
const NEVER_MATCH = [
  '',
  './tmp',
  '../tmp',
  '~/tmp',
  'a//b',
  '/tmp',
  '/homes',
  '/cache/*',
  'db1:/home',
  'db2:/var/lib',
  'db1:x',
  'ssh://db1/var/lib',
];

test('an exclusion that may match gets no warning', (t) => {
  t.deepEqual(MAY_MATCH.flatMap(warningsOf), []);
});

for (const pattern of NEVER_MATCH) {
  test(`"${pattern}" can never match`, (t) => {
    t.regex(warningsOf(pattern).join(), /can never match: ./);
  });
}
