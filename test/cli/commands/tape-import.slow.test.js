import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { attempt as orUndefined } from '../../../dist/shared/system/errors.js';
import { flipBit, restoreAfresh, siteWithThreeFiles } from '../../support/backup-site.js';
import { MARK, record, word } from '../../support/images.js';
import { testAsRoot } from '../../support/local-site.js';
import { testWith } from '../../support/needs.js';
import { bash, PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFile, tempFolder } from '../../support/programs.js';
import { describeTree } from '../../support/trees.js';
import { until } from '../../support/until.js';

const test = testWith('tar');
const IMAGE = Buffer.concat([record('one'), MARK, record('bad', 0x8000_0000), record('two'), MARK]);

function shelf() {
  const cwd = tempFolder();
  const data = tempFolder();
  const options = { cwd, env: { TAPEWIRE_DATA: data, PATH: PATH_WITH_OUR_PROGRAMS } };
  const tapes = join(data, 'tapes');
  writeFileSync(join(cwd, 'old.tap'), IMAGE);
  const files = () => (existsSync(tapes) ? readdirSync(tapes).sort() : []);
  return { cwd, tapes, files, sh: (script) => bash(script, options), ...tapewireWith(options) };
}

const stateOf = (folder) => readdirSync(folder).map((name) => [name, statSync(join(folder, name)).ctimeMs]);

test('an image becomes a protected tape with the same bytes, which no second import replaces', async (t) => {
  const { ok, json, attempt, tapes, cwd } = shelf();
  await ok('tape import old.tap');
  t.like(await json('tape list'), [{ name: 'old', writeProtected: true }]);
  writeFileSync(join(cwd, 'other.tap'), record('x'));
  t.regex((await attempt('tape import other.tap old')).stderr, /"old" exists already/);
  await ok('tape load old');
  t.regex((await attempt('mt -f /dev/nrmt0 weof')).stderr, /protected/);
  t.deepEqual(readFileSync(join(tapes, 'old.tap')), IMAGE);
  await ok('tape unprotect old');
  await ok('mt -f /dev/nrmt0 eod');
  await ok('mt -f /dev/nrmt0 weof');
  t.deepEqual(readFileSync(join(cwd, 'old.tap')), IMAGE);
});

test('the checksums come along, and neither the image nor its side files are touched', async (t) => {
  const { sh, ok, attempt, cwd } = shelf();
  await sh('echo precious | tapewire dd of=made.tap; cp -r made.tap copy.tap; cp -r made.tap.sums copy.tap.sums');
  flipBit(join(cwd, 'copy.tap'), 'precious');
  const before = stateOf(cwd);
  await ok('tape import copy.tap');
  await ok('tape import made.tap');
  t.deepEqual(stateOf(cwd), before);
  t.regex((await attempt('tape map copy')).stdout, /has changed since it was written/);
  t.like(await attempt('tape map made'), { status: 0 });
});

test('an image that is cut short is imported with a warning, and still reads as cut short', async (t) => {
  const { attempt, cwd } = shelf();
  truncateSync(join(cwd, 'old.tap'), IMAGE.length - 7);
  t.regex((await attempt('tape import old.tap')).stderr, /warning: old.tap is damaged or cut short/);
  t.like(await attempt('tape map --list old'), { status: 2 });
});

test('a tar file is refused, even with an image inside, and the advice works', async (t) => {
  const { sh, ok, attempt, files } = shelf();
  await sh('tar -cf plain.tap old.tap');
  const { status, stderr } = await attempt('tape import plain.tap');
  t.deepEqual([status, files()], [2, []]);
  await sh(/not a SIMH tape image, but a tar archive.*run "(.*)"/.exec(stderr)[1]);
  await ok('tape import new.tap');
  t.regex(await ok('tape map --list new'), / old\.tap\n$/);
});

test('what cannot be imported is refused with its cause, and leaves nothing', async (t) => {
  const { attempt, files } = shelf();
  for (const [words, cause] of [
    ['missing.tap', /missing.tap: no such file/],
    ['. here', /not a file/],
    [tempFile('empty.tap', ''), /has no records/],
    [tempFile('words.tap', 'some words, and no more'), /not a SIMH tape image/],
    ['old.tap ../out', /cannot name a tape/],
    ['old.tap -f localhost:/dev/rmt0', /copy the image to the server/],
  ]) {
    const { status, stderr } = await attempt(`tape import ${words}`);
    t.not(status, 0);
    t.regex(stderr, cause);
  }
  t.deepEqual(files(), []);
});

test('an import that fails or is killed leaves nothing', async (t) => {
  const { sh, begin, files, tapes, cwd } = shelf();
  // Behind the end marker is a hole, which is copied too.
  writeFileSync(join(cwd, 'big.tap'), Buffer.concat([IMAGE, word(0xffffffff)]));
  truncateSync(join(cwd, 'big.tap'), 2 ** 32);
  t.regex(await sh(`trap '' XFSZ; ulimit -f 1000; tapewire tape import big.tap 2>&1 || true`), /file too large/);
  t.deepEqual(files(), []);
  for (const signal of ['SIGKILL', 'SIGINT']) {
    const { child, done } = begin('tape import big.tap');
    const fds = `/proc/${child.pid}/fd`;
    await until(() =>
      readdirSync(fds).some((fd) => orUndefined(() => readlinkSync(`${fds}/${fd}`))?.startsWith(`${tapes}/`)),
    );
    child.kill(signal);
    t.deepEqual([(await done).status, files()], [signal, []]);
  }
});

test('an image of backups keeps its id without its side files, so old and rebuilt catalogs restore', async (t) => {
  const site = await siteWithThreeFiles(t);
  const { ok, json } = site;
  const [{ id }] = await json('tape list');
  const image = join(tempFolder(), 'found.tap');
  copyFileSync(site.image, image);
  await ok('tape unload');
  await ok('tape delete tape0');
  await ok(`tape import ${image}`);
  rmSync(image);
  t.like(await json('tape list'), [{ name: 'found', id }]);
  t.deepEqual(describeTree((await restoreAfresh(site)).tree), describeTree(site.source));
  site.loseCatalog();
  await ok('restore --rebuild-catalog');
  t.deepEqual(describeTree((await restoreAfresh(site)).tree), describeTree(site.source));
});

testAsRoot('bindfs', 'unshare')('without nameless files, a dead draft is removed and none is left', async (t) => {
  const { sh, cwd } = shelf();
  await sh(`mkdir -p disk/tapes mounted; echo dead >disk/tapes/.old.tap.draft
    unshare --mount sh -ec 'bindfs disk mounted; trap "umount mounted" EXIT; tapewire tape import old.tap --data mounted'`);
  const image = join(cwd, 'disk/tapes/old.tap');
  t.deepEqual(readdirSync(join(cwd, 'disk/tapes')).sort(), ['old.tap', 'old.tap.json']);
  t.deepEqual([readFileSync(image), statSync(image).mode & 0o777], [IMAGE, 0o600]);
});
