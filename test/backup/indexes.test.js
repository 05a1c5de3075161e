import test from 'ava';
import fc from 'fast-check';
import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { compareNames, needlesFor } from '../../dist/backup/records/entries.js';
import { LineWriter, readLines } from '../../dist/backup/records/line-file.js';
import { decodeName } from '../../dist/shared/text/names.js';
import { tempPath } from '../support/folders.js';

/** Around the slash, and both within and outside UTF-8. */
const BYTES = [0x01, 0x22, 0x2d, 0x2e, 0x30, 0x5c, 0x61, 0x80, 0xa9, 0xc3, 0xef, 0xf0, 0x9f, 0xbf];
const component = fc
  .array(fc.constantFrom(...BYTES), { minLength: 1, maxLength: 5 })
  .map((bytes) => Buffer.from(bytes));
const path = fc.array(component, { minLength: 1, maxLength: 3 });
const nameOf = (components) => ['top', ...components.map(decodeName)].join('/');

function compareComponents(a, b) {
  const differing = a.findIndex((part, index) => index < b.length && !part.equals(b[index]));
  return differing < 0 ? a.length - b.length : a[differing].compare(b[differing]);
}

test('names sort as the walk meets them: by the bytes of each component', (t) => {
  const property = fc.property(path, path, (a, b) => {
    t.is(Math.sign(compareNames(nameOf(a), nameOf(b))), Math.sign(compareComponents(a, b)));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

function written(lines) {
  const file = tempPath('lines.gz');
  const writer = new LineWriter(file);
  for (const line of lines) writer.add(line);
  return { file, sum: writer.finish() };
}

const MANY = Array.from({ length: 20_000 }, (_, index) => ({ name: `file\n"\udce9 ${index}`, standing: 'F' }));

test('lines of many pieces come back as they were, and gunzip reads them too', (t) => {
  const { file, sum } = written(MANY);
  t.deepEqual([...readLines(file, sum)], MANY);
  t.is(gunzipSync(readFileSync(file)).toString().split('\n').length, MANY.length + 1);
});

test('needles give the folders and the names that hold a text, in order and once', (t) => {
  const folder = { name: 'folder', standing: 'D' };
  const { file, sum } = written([folder, ...MANY]);
  const found = [...readLines(file, sum, needlesFor(['"\udce9 19999', '19999', '17777']))];
  t.deepEqual(found, [folder, MANY[17_777], MANY[19_999]]);
});

const DAMAGE = {
  'is cut at the end of a piece': (bytes) => bytes.subarray(0, bytes.readUInt32LE(4)),
  'has a changed byte': (bytes) => bytes.fill(0xff, 5000, 5001),
  'has a wrong length in a piece': (bytes) => bytes.fill(0, 4, 8),
};

for (const [what, cause] of Object.entries(DAMAGE)) {
  test(`a file that ${what} is refused by its path`, (t) => {
    const { file, sum } = written(MANY);
    writeFileSync(file, cause(readFileSync(file)));
    t.throws(() => [...readLines(file, sum)], { code: 'ERR_CATALOG', message: /lines\.gz/ });
  });
}
