import test from 'ava';
import { appendFileSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { namesIn, newArchive, problemsOf } from '../../support/archives.js';
import { plainTree } from '../../support/trees.js';

test('all that cannot be stored exactly is named, and the rest is stored', async (t) => {
  const cwd = plainTree(1);
  const socket = createServer().listen(join(cwd, 'socket'));
  t.teardown(() => socket.close());
  const tooLong = 'n'.repeat(150);
  writeFileSync(join(cwd, tooLong), '');
  const changeWhileStored = ({ name }) => {
    if (name === 'big.bin') truncateSync(join(cwd, name), 5);
    if (name === 'docs/file 1') appendFileSync(join(cwd, name), 'x');
  };
  const archive = newArchive();
  const names = ['big.bin', 'docs/file 1', 'socket', 'gone', tooLong, 'empty'];
  const creating = createArchive(archive, names, { cwd, onMember: changeWhileStored, format: 'ustar' });
  t.deepEqual(await problemsOf(creating), [
    'ERR_CHANGED big.bin',
    'ERR_CHANGED docs/file 1',
    'ERR_FORMAT socket',
    'ENOENT gone',
    `ERR_FORMAT ${tooLong}`,
  ]);
  t.deepEqual(await namesIn(archive), ['big.bin', 'docs/file 1', 'empty']);
});
