import test from 'ava';
import { Job } from '../../dist/archive/job.js';

function jobWithNotices() {
  const notices = [];
  const job = new Job('create', 'a.tar', { onNotice: (...given) => notices.push(given) });
  return { job, notices };
}

test('a notice is given once, as its text alone', (t) => {
  const { job, notices } = jobWithNotices();
  for (let time = 0; time < 2; time++) job.notice('a remark', 'LEADING_PATH_REMOVED');
  t.deepEqual(notices, [['a remark']]);
});

test('a notice is muted by its code, not by its words', (t) => {
  const { job, notices } = jobWithNotices();
  job.mute('LEADING_PATH_REMOVED');
  job.notice('any words', 'LEADING_PATH_REMOVED');
  job.notice('removing the leading edge is the name of a folder');
  t.deepEqual(notices, [['removing the leading edge is the name of a folder']]);
});
