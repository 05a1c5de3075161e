import test from 'ava';
import { once } from 'node:events';
import { createArchive, extractArchive } from 'tapewire';
import { namesIn, newArchive } from '../support/archives.js';
import { tempFolder } from '../support/folders.js';
import { plainTree } from '../support/trees.js';

test.serial('a mistyped option gets a warning that names the right one, and the call goes on', async (t) => {
  const archive = newArchive();
  const warned = once(process, 'warning');
  await createArchive(archive, ['empty'], { cwd: plainTree(1), keepOldFiles: true, exlude: ['empty'] });
  const [{ code, message }] = await warned;
  t.is(code, 'TAPEWIRE_UNKNOWN_OPTION');
  t.regex(message, /no option "exlude".*did you mean "exclude"/);
  t.deepEqual(await namesIn(archive), ['empty']);
});

test.serial('an extraction warns in the same way', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['empty'], { cwd: plainTree(1) });
  const warned = once(process, 'warning');
  await extractArchive(archive, { cwd: tempFolder(), keepOldFile: true });
  t.regex((await warned)[0].message, /did you mean "keepOldFiles"/);
});
