import test from 'ava';
import { Reporter } from '../../dist/archive/reporter.js';

function reporterWithNotices() {
  const notices = [];
  const reporter = new Reporter('create', 'a.tar', { onNotice: (...given) => notices.push(given) });
  return { reporter, notices };
}

test('a notice is given once, as its text alone', (t) => {
  const { reporter, notices } = reporterWithNotices();
  for (let time = 0; time < 2; time++) reporter.noticeOnce('a notice', 'LEADING_PATH_REMOVED');
  t.deepEqual(notices, [['a notice']]);
});

test('a notice is muted by its code, not by its words', (t) => {
  const { reporter, notices } = reporterWithNotices();
  reporter.mute('LEADING_PATH_REMOVED');
  reporter.noticeOnce('any words', 'LEADING_PATH_REMOVED');
  reporter.noticeOnce('removing the leading edge is the name of a folder');
  t.deepEqual(notices, [['removing the leading edge is the name of a folder']]);
});
