import test from 'ava';
import { execFileSync } from 'node:child_process';
import { parseDate, parseTime } from '../../dist/cli/dates.js';
import { testWith } from '../support/needs.js';

process.env.TZ = 'America/New_York';

function timeByGnuDate(text) {
  const [seconds, nanoseconds] = execFileSync('date', [`--date=${text}`, '+%s %N'], { encoding: 'utf8' }).split(' ');
  return BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
}

const DATES = [
  ...['2015-06-01', '2015-6-1', '2015/06/01', '20150601', '1970-01-01 UTC', '2016-02-29 8:05', '2015-10-21 00:00Z'],
  ...['2015-06-01T12:00:00,123456789+02:00', '2015-06-01 12:00:00.5 -0330', '2015-06-01 12:00+01', '1969-12-31'],
  ...['1 Jun 2015', '01-JUN-2015', 'June 1, 2015 12:30 am', 'Mon, 01 Jun 2015 12:00:00 +0200', '1 Sept 2015 12:30pm'],
  ...['Mon Jun  1 00:00:00 UTC 2015', 'Mon Jun  1 01:00:00 PM UTC 2015', '@0', '@1797724800.000000001', '@-1.5'],
];

testWith('date')('a date means what it means to GNU date, to the nanosecond', (t) => {
  for (const text of DATES) t.is(parseTime(text, '-N'), timeByGnuDate(text), text);
});

testWith('date')('a time ago means what it means to GNU date', (t) => {
  for (const text of [
    'now',
    'yesterday',
    '90 minutes ago',
    '2 Days ago',
    '3 weeks ago',
    '1 month ago',
    '2 years ago',
  ]) {
    const seconds = Math.abs(Number(parseTime(text, '-N') - timeByGnuDate(text))) / 1e9;
    // Months and years keep the time of day, which daylight saving may shift by an hour.
    t.true(seconds < (/month|year/.test(text) ? 3660 : 60), text);
  }
});

test('a date that is impossible, ambiguous or unknown is refused, with forms that work', (t) => {
  const impossible = [
    '2015-02-30',
    '2015-13-01',
    '2015-00-01',
    '2015-06-01 25:00',
    '2015-06-01 13:00 pm',
    '1 Foo 2015',
  ];
  const ambiguous = ['01/02/2015', 'Mon Jun 1 00:00:00 IST 2015', '2 days', '2015-06-01-1230', '1433116800'];
  for (const text of [...impossible, ...ambiguous, '', 'last friday', `@${'9'.repeat(20)}`]) {
    t.throws(() => parseTime(text, '-N'), { code: 'ERR_USAGE', message: /^-N takes a date such as 2026-12-20/ }, text);
  }
});

test('a day without a time can stand for its end', (t) => {
  t.is(parseDate('2015-06-01', '--at', 'end').toISOString(), '2015-06-02T03:59:59.999Z');
});
