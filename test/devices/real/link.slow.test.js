import { guestTest, inGuest } from '../../support/guest.js';

guestTest('mt-st')('a link that breaks in front of the real driver', async (t) => {
  const output = await inGuest('node test/guest/link-suite.js');
  t.is(output.match(/^passed: /gm)?.length, 2, output);
});
