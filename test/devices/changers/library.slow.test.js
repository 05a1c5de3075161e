import { guestTest, inGuest } from '../../support/guest.js';

guestTest(
  'mtx',
  'tgtd',
  'iscsistart',
  'mt-st',
)("a library works through mtx and tgt's changer", async (t) => {
  const output = await inGuest(`
    new-tape 1000000 500000
    bash test/guest/tgt-library.sh >/dev/null 2>&1
    node test/guest/library-suite.js`);
  t.is(output.match(/^passed: /gm).length, 17, output);
});
