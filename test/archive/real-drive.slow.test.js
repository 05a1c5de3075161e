import { guestTest, inGuest } from '../support/guest.js';

guestTest(
  'rmt-tar',
  'rmt-dump',
  'mt-gnu',
)('the suite of archive operations, and a chain of backups, pass on the real driver', async (t) => {
  t.is(
    await inGuest('node test/guest/run-archive-suite.js'),
    'passed: local\npassed: rmt-tar\npassed: rmt-dump\npassed: backups\n',
  );
});
