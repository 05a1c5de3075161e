import test from 'ava';
import { existsSync, linkSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { extractArchive } from 'tapewire';
import { problemsOf } from '../../support/archives.js';
import { craftedArchive } from '../../support/crafted.js';
import { tempFolder } from '../../support/folders.js';
import { describeTree } from '../../support/trees.js';

const file = (name) => [name];
const symlink = (name, linkTarget) => [name, 'symlink', { linkTarget }];
const hardLink = (name, linkTarget) => [name, 'hardlink', { linkTarget }];
const folder = (name, listing) => [name, 'directory', { listing }];

/** A folder to restore into, beside one that must not change. `old-link` and `old-hard` lead from one to the other. */
function neighbours() {
  const root = tempFolder();
  const inside = join(root, 'inside');
  const outside = join(root, 'outside');
  for (const path of [inside, outside, `${outside}/sub`]) mkdirSync(path, 0o700);
  for (const path of [`${outside}/victim`, `${outside}/sub/victim`]) writeFileSync(path, 'old');
  symlinkSync(outside, join(inside, 'old-link'));
  linkSync(join(outside, 'victim'), join(inside, 'old-hard'));
  return { root, inside, outside };
}

function describeAllButInside(root) {
  return Object.entries(describeTree(root, { times: 'nanoseconds', links: false })).filter(
    ([name]) => !name.startsWith('inside'),
  );
}

/** Each function returns the members of an archive, from the full path of the folder outside. */
const ESCAPES = {
  'a name with ..': () => [file('../outside/victim')],
  'a full path': (outside) => [file(`${outside}/victim`)],
  'a file under an absolute link': (outside) => [symlink('l', outside), file('l/victim')],
  'a new folder under a relative link': () => [symlink('l', '../outside'), file('l/deep/made')],
  'a file with the name of a link': (outside) => [symlink('l', `${outside}/victim`), file('l')],
  'a link that is made through another': () => [
    symlink('here', '.'),
    symlink('here/up', '..'),
    file('up/outside/victim'),
  ],
  'a harmless link that is then replaced': (outside) => [
    folder('real/'),
    symlink('l', 'real'),
    file('l/ok'),
    symlink('l', outside),
    file('l/victim'),
  ],
  'a hard link to a name with ..': () => [hardLink('h', '../outside/victim'), file('h')],
  'a hard link to a file under a link': (outside) => [symlink('l', outside), hardLink('h', 'l/victim')],
  'a hard link to a link': (outside) => [symlink('l', outside), hardLink('h', 'l'), file('h/victim')],
  'a folder that is then replaced by a link': (outside) => [folder('d/'), symlink('d', outside)],
  'a file at a link that was there before': () => [file('old-link/victim'), file('old-hard')],
  'an empty listing for a new link': (outside) => [symlink('l', outside), folder('l/', [])],
  'an empty listing for an old link': () => [folder('old-link/', [])],
  'an empty listing under an old link': () => [folder('old-link/sub/', [])],
  'an empty listing for a name with ..': () => [folder('../outside/', [])],
  'a rename from a name with ..': () => [folder('./', ['R../outside/sub', 'Tstolen'])],
  'a rename from under an old link': () => [folder('./', ['Rold-link/sub', 'Tstolen'])],
  'a rename to under an old link': () => [folder('d/'), folder('./', ['Rd', 'Told-link/sub'])],
  'a listing that removes the old links': () => [folder('./', [])],
};

const WAYS_TO_RESTORE = [
  {},
  { overwrite: true },
  { unlinkFirst: true },
  { recursiveUnlink: true },
  { keepDirectorySymlink: true },
  { dereference: true, overwrite: true },
  { backup: 'numbered' },
];

for (const [escape, membersFor] of Object.entries(ESCAPES)) {
  test(`${escape} changes nothing outside the folder`, async (t) => {
    for (const options of WAYS_TO_RESTORE) {
      const { root, inside, outside } = neighbours();
      const before = describeAllButInside(root);
      const archive = craftedArchive(...membersFor(outside));
      await problemsOf(extractArchive(archive, { ...options, cwd: inside, incremental: true }));
      t.deepEqual(describeAllButInside(root), before, Object.keys(options).join());
    }
  });
}

test('a member that leads outside the folder is named', async (t) => {
  const archive = craftedArchive(file('../x'), file('ok'));
  t.deepEqual(await problemsOf(extractArchive(archive, { cwd: tempFolder() })), ['ERR_OUTSIDE ../x']);
});

const WITHOUT_THE_TARGET = {
  'was not asked for': { members: ['b'] },
  'was excluded': { exclude: ['a'] },
  'was not sent to the output stream': { members: ['b'], output: new PassThrough() },
};

for (const [reason, options] of Object.entries(WITHOUT_THE_TARGET)) {
  test(`a hard link is not made to a file that ${reason}`, async (t) => {
    const archive = craftedArchive(file('a'), hardLink('b', 'a'));
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'a'), 'stale');
    t.deepEqual(await problemsOf(extractArchive(archive, { cwd, ...options })), ['ERR_NOT_FOUND b']);
    t.false(existsSync(join(cwd, 'b')));
  });
}
