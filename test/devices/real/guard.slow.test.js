import { guestTest, inGuest } from '../../support/guest.js';

guestTest()('a real drive refuses to write over a backup, and writes elsewhere in the right place', async (t) => {
  const output = await inGuest('node test/guest/guard-suite.js');
  t.is(output.match(/^passed: /gm)?.length, 6, output);
});
