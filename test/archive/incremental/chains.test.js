// Chains of incremental archives, between GNU tar and us.
import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createArchive, extractArchive } from 'tapewire';
import { fsPath } from '../../../dist/shared/text/names.js';
import { newArchive, storedFiles } from '../../support/archives.js';
import { changeTree, swap } from '../../support/changes.js';
import { craftedArchive } from '../../support/crafted.js';
import { testWith } from '../../support/needs.js';
import { succeed, tempFolder, tempPath } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { describeTree, plainTree } from '../../support/trees.js';

const WRITERS = {
  ours: ({ archive, snapshot, source, format }) => createArchive(archive, ['.'], { cwd: source, snapshot, format }),
  async gnu({ archive, snapshot, source, format }) {
    // File times come from a coarse clock, which must tick between GNU tar's run and any change.
    await sleep(15);
    await succeed('tar', ['-cf', archive, '-g', snapshot, '-H', format, '-C', source, '.']);
    await sleep(15);
  },
};
const RESTORERS = {
  ours: (archive, cwd) => extractArchive(archive, { cwd, incremental: true }),
  gnu: (archive, cwd) => succeed('tar', ['-xGf', archive, '-C', cwd]),
};

const newChain = (source, format) => ({ source, format, archive: newArchive(), snapshot: tempPath('snapshot') });
const withTimes = (root) => describeTree(root, { times: 'seconds', links: false });

/** What happens to a plain tree before each day's backup. `at` gives the full path of a name. */
const DAYS = [
  () => {},
  (at) => {
    fs.rmSync(at('docs/file 1'));
    fs.appendFileSync(at('docs/file 3'), 'more');
  },
  (at) => fs.renameSync(at('docs/deep'), at('moved')),
  (at) => fs.renameSync(at('docs'), at('moved/docs')),
  (at) => {
    fs.rmSync(at('empty'));
    fs.mkdirSync(at('empty'));
    fs.writeFileSync(at('empty/x'), 'x');
  },
];
const WRITER_ORDERS = [
  ['ours', 'gnu'],
  ['gnu', 'ours'],
];

for (const format of ['gnu', 'pax']) {
  for (const seed of [1, 2, 3]) {
    testWith('tar')(`both restore our ${format} chain through the random changes of seed ${seed}`, async (t) => {
      const chain = newChain(tempFolder(), format);
      const random = seeded(seed);
      const targets = { ours: tempFolder(), gnu: tempFolder() };
      for (let level = 0; level < 6; level++) {
        changeTree(chain.source, random, 15);
        await WRITERS.ours(chain);
        for (const [name, target] of Object.entries(targets)) {
          await RESTORERS[name](chain.archive, target);
          t.deepEqual(withTimes(target), withTimes(chain.source), `${name}, level ${level}`);
        }
      }
    });
  }

  for (const writers of WRITER_ORDERS) {
    testWith('tar')(`both restore a ${format} chain whose writers alternate: ${writers.join(', ')}`, async (t) => {
      const chain = newChain(plainTree(1), format);
      const targets = { ours: tempFolder(), gnu: tempFolder() };
      for (const [day, change] of DAYS.entries()) {
        change((name) => join(chain.source, name));
        await WRITERS[writers[day % 2]](chain);
        if (day === 1) t.deepEqual(await storedFiles(chain.archive), ['./docs/file 3']);
        for (const [name, target] of Object.entries(targets)) {
          await RESTORERS[name](chain.archive, target);
          t.deepEqual(describeTree(target), describeTree(chain.source), `${name}, day ${day}`);
        }
      }
    });
  }
}

const RENAMES = {
  'two folders that swapped names': (at) => swap(at('a'), at('b')),
  'three folders that passed their names on': (at) => {
    swap(at('a'), at('b'));
    swap(at('b'), at('c'));
  },
  'a folder that took the name of a deleted one': (at) => {
    fs.renameSync(at('a/only-a'), at('kept'));
    fs.rmSync(at('a'), { recursive: true });
    fs.renameSync(at('b'), at('a'));
  },
  'a renamed folder within a renamed folder': (at) => {
    fs.renameSync(at('a'), at('z'));
    fs.renameSync(at('z/sub'), at('z/renamed'));
  },
};

for (const [situation, rename] of Object.entries(RENAMES)) {
  testWith('tar')(`we restore GNU tar's archive of ${situation}`, async (t) => {
    const chain = newChain(tempFolder(), 'gnu');
    const at = (name) => join(chain.source, name);
    for (const folder of ['a', 'a/sub', 'a/only-a', 'b', 'b/sub', 'b/sub/deep', 'c', 'c/sub']) {
      fs.mkdirSync(at(folder));
      fs.writeFileSync(at(`${folder}/file`), folder);
    }
    const target = tempFolder();
    await WRITERS.gnu(chain);
    await RESTORERS.ours(chain.archive, target);
    rename(at);
    await WRITERS.gnu(chain);
    await RESTORERS.ours(chain.archive, target);
    t.deepEqual(describeTree(target), describeTree(chain.source));
  });
}

testWith('tar')('GNU tar deletes nothing that our listing names, whatever its bytes and with exclusions', async (t) => {
  const { source, archive, snapshot } = newChain(tempFolder());
  for (const name of ['a.tmp', 'b', 'Z', '\u00e9', '\uff01', '\u{1f4fc}', '\udc80', '\udcff']) {
    fs.writeFileSync(fsPath(join(source, name)), '');
  }
  const target = tempFolder();
  for (let level = 0; level < 2; level++) {
    await createArchive(archive, ['.'], { cwd: source, snapshot, exclude: ['*.tmp'] });
    await RESTORERS.gnu(archive, target);
  }
  t.is(fs.readdirSync(target).length, 7);
});

test('a rename that could mean either of two folders is not passed off as a restore', async (t) => {
  const folders = ['a/', 'a/sub/', 'b/', 'b/sub/'].map((name) => [name, 'directory']);
  const listing = ['Da', 'Dkept', 'Rb', 'Ta', 'Ra/sub', 'Tkept'];
  const archive = craftedArchive(...folders, ['./', 'directory', { listing }]);
  await t.throwsAsync(RESTORERS.ours(archive, tempFolder()), { message: /could be from/ });
});
