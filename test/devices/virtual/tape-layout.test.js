import test from 'ava';
import { TapeLayouts } from '../../../dist/devices/virtual/tape-layout.js';
import { withDevice } from '../../support/devices.js';
import { tempPath } from '../../support/programs.js';

test('a file that is being written counts once', async (t) => {
  const image = tempPath('tape.tap');
  const layouts = new TapeLayouts();
  const counts = [];
  await withDevice(image, { access: 'write' }, async (tape) => {
    for (let look = 0; look < 3; look++) {
      await tape.write(Buffer.alloc(1000));
      const { fileCount, files } = await layouts.of(image);
      counts.push(fileCount, files.length);
    }
  });
  t.deepEqual(counts, [1, 1, 1, 1, 1, 1]);
});
