// `tape import` to a bucket.
import { newSite, readFiles, writeFiles } from '../../support/bucket-site.js';
import { flipBit } from '../../support/backup-site.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { MARK, record, word } from '../../support/images.js';
import { testUnless } from '../../support/needs.js';
import { bash, tapewireWith, tempFile, tempPath } from '../../support/programs.js';
import { until } from '../../support/until.js';

const test = testUnless(NO_GATEWAY);
const pieces = (count) => Array(8 * count).fill(record(Buffer.alloc(1 << 20, 1)));
const imageOf = (...items) => tempFile('old.tap', Buffer.concat(items));

test('an imported image is a protected tape with the same files, which no second import replaces', async (t) => {
  const { store } = await newSite(t);
  const { ok, json, attempt } = tapewireWith({ env: { TAPEWIRE_STORE: store.url } });
  const image = imageOf(record('one'), record('more'), MARK, MARK, record('two'), MARK, word(0xffffffff));
  await ok(`tape import ${image}`);
  t.like(await json('tape list'), [{ name: 'old', writeProtected: true }]);
  t.regex((await attempt(`tape import ${image}`)).stderr, /exists already/);
  t.deepEqual(await readFiles(`${store.url}/old`), [['one', 'more'], [], ['two']]);
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse('old'));
});

test('a damaged image leaves neither a tape nor a piece, and the name stays free', async (t) => {
  const { store } = await newSite(t);
  const { ok, json, attempt } = tapewireWith({ env: { TAPEWIRE_STORE: store.url } });
  const written = tempPath('written.tap');
  const decayed = tempPath('old.tap');
  await writeFiles(written, [['precious']]);
  await bash(`cp ${written} ${decayed}; cp ${written}.sums ${decayed}.sums`);
  flipBit(decayed, 'precious');
  for (const image of [imageOf(...pieces(2), record('bad', 0x8000_0000), MARK), decayed]) {
    t.regex((await attempt(`tape import ${image}`)).stderr, /cannot be read at byte \d+; a bucket cannot keep/);
  }
  t.deepEqual([await json('tape list'), await store.keys('pieces/')], [[], []]);
  await ok(`tape import ${written} old`);
});

test('a killed import leaves no tape, and the next one removes its pieces', async (t) => {
  const { store, relay } = await newSite(t);
  const { ok, json, begin } = tapewireWith({ env: { ...relay.env, TAPEWIRE_STORE: store.url } });
  const { child, done } = begin(`tape import ${imageOf(record('first'), MARK, ...pieces(16), MARK)}`);
  await until(async () => (await store.keys('pieces/')).length > 0);
  child.kill('SIGKILL');
  await done;
  t.deepEqual(await json('tape list'), []);
  relay.passTime(60_000);
  await ok(`tape import ${imageOf(record('new'), MARK)}`);
  t.deepEqual(await readFiles(`${store.url}/old`), [['new']]);
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse('old'));
});
