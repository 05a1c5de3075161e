import { guestTest, inGuest } from '../../support/guest.js';

guestTest('mt-st')('the drive buffer keeps the real driver fed, and its tapes exact', async (t) => {
  const output = await inGuest('node test/guest/buffer-suite.js');
  t.is(output.match(/^passed: /gm).length, 7, output);
});
