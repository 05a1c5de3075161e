import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { extractArchive } from 'tapewire';
import { namesIn, problemsOf, restoredTree } from '../../support/archives.js';
import { testWith } from '../../support/needs.js';
import { padded, paxFile, rawArchive, rawFile, rawHeader, starNumber } from '../../support/old-headers.js';
import { succeed, tempFile, tempFolder } from '../../support/programs.js';
import { describeTree } from '../../support/trees.js';

const archiveOf = (...parts) => tempFile('a.tar', rawArchive(...parts));

const WITHOUT_DATA = {
  'a folder of the old plain type': (size) => rawHeader('odd/', '\0', size),
  'a folder of the plain type': (size) => rawHeader('odd/', '0', size),
  'a symbolic link': (size) => rawHeader('odd', '2', size, { 157: 'book' }),
  'a FIFO': (size) => rawHeader('odd', '6', size),
};

for (const [kind, headerOf] of Object.entries(WITHOUT_DATA)) {
  const book = rawFile('book', 'keep me');
  const LAYOUTS = {
    'no data': [headerOf(1024), book],
    'data behind it': [headerOf(600), padded('x'.repeat(600)), book],
    'zeros behind it': [headerOf(1024), Buffer.alloc(1024), book],
    'nothing but the end behind it': [book, headerOf(4096)],
  };
  for (const [layout, parts] of Object.entries(LAYOUTS)) {
    test(`${kind} with a size and ${layout} costs no member`, async (t) => {
      const cwd = tempFolder();
      const hasLostData = kind.includes('folder') && /^(data|zeros)/.test(layout);
      t.deepEqual(
        await problemsOf(extractArchive(archiveOf(...parts), { cwd })),
        hasLostData ? ['ERR_FORMAT odd/'] : [],
      );
      t.deepEqual(Object.keys(describeTree(cwd)), ['book', 'odd']);
    });
  }
}

test('a member of an unknown type is restored as a plain file, with a warning', async (t) => {
  const cwd = tempFolder();
  const notices = [];
  await extractArchive(archiveOf(rawHeader('odd', 'Q', 4), padded('text')), {
    cwd,
    onNotice: (text) => notices.push(text),
  });
  t.is(readFileSync(join(cwd, 'odd'), 'utf8'), 'text');
  t.regex(notices.join(), /unknown type "Q"/);
});

test("Solaris's header for an ACL does not replace the file that it belongs to", async (t) => {
  const cwd = tempFolder();
  const archive = archiveOf(rawFile('f', 'content'), rawHeader('f', 'A', 3), padded('acl'));
  t.deepEqual(await problemsOf(extractArchive(archive, { cwd })), ['ERR_FORMAT f']);
  t.is(readFileSync(join(cwd, 'f'), 'utf8'), 'content');
});

/** A file of `count` pieces of 512 bytes, with a hole before each. `inHeader` of them are in the header's own slots. */
function starSparse(count, inHeader) {
  const slots = Array.from({ length: count }, (_, index) => starNumber(4096 * (index + 1)) + starNumber(512));
  const extensions = [];
  for (let first = inHeader; first < count; first += 21) {
    const goesOn = first + 21 < count ? '1' : '\0';
    extensions.push(
      padded(
        slots
          .slice(first, first + 21)
          .join('')
          .padEnd(504, '\0') + goesOn,
      ),
    );
  }
  const header = rawHeader('holes', 'S', 512 * (extensions.length + count), {
    257: 'ustar\x0000',
    355: inHeader > 0 && extensions.length > 0 ? '1' : '\0',
    356: slots.slice(0, inHeader).join(''),
    452: starNumber(4096 * count + 512),
    476: starNumber(1e9) + starNumber(1e9),
  });
  return [header, ...extensions, ...slots.map((_, index) => Buffer.alloc(512, index + 1))];
}

for (const [count, inHeader] of [
  [4, 4],
  [25, 4],
  [21, 0],
  [42, 0],
]) {
  testWith('tar')(
    `star's sparse file of ${count} pieces, ${inHeader} in its header, is restored as by GNU tar`,
    async (t) => {
      const archive = archiveOf(starSparse(count, inHeader), rawFile('next', 'text'));
      const theirs = tempFolder();
      await succeed('tar', ['-xf', archive, '-C', theirs]);
      t.deepEqual(await restoredTree(archive), describeTree(theirs));
      t.deepEqual(await namesIn(archive), ['holes', 'next']);
    },
  );
}

for (const [flags, problems] of [
  ['nodump', []],
  ['uarch,hidden', []],
  ['nodump,schg', ['ERR_FORMAT f']],
]) {
  test(`the file flags ${flags} are ${problems.length > 0 ? 'an' : 'no'} error`, async (t) => {
    const archive = archiveOf(paxFile('f', { 'SCHILY.fflags': flags }));
    t.deepEqual(await problemsOf(extractArchive(archive, { cwd: tempFolder() })), problems);
  });
}
