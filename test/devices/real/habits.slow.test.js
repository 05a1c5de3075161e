import { guestTest, inGuest } from '../../support/guest.js';

const WITHOUT_POWERS = 'setpriv --bounding-set=-sys_admin,-sys_rawio,-dac_override';

guestTest(
  'mt-st',
  'rmt-tar',
  'sg_logs',
  'sg_read_attr',
  'setpriv',
)("the real back end survives an LTO drive's habits, with and without root's powers", async (t) => {
  const output = await inGuest(`
      node test/guest/habits-suite.js root
      ${WITHOUT_POWERS} node test/guest/habits-suite.js sg
      chmod 0 /dev/sg0
      ${WITHOUT_POWERS} node test/guest/habits-suite.js nothing`);
  t.is(output.match(/^passed: /gm).length, 28, output);
});
