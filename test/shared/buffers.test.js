import test from 'ava';
import { afterBytes, joined } from '../../dist/shared/system/buffers.js';

const parts = ['ab', '', 'cde', 'f'].map((text) => Buffer.from(text));

test('what is left after a short write is the same bytes, wherever it is cut', (t) => {
  for (let count = 0; count <= 6; count++) {
    t.is(joined(afterBytes(parts, count)).toString(), 'abcdef'.slice(count));
  }
});

test('a single part is not copied', (t) => {
  t.is(joined([parts[0]]), parts[0]);
});
