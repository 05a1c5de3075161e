import test from 'ava';
import { archiveUse } from '../../../dist/cli/run/archive-use.js';

delete process.env.TAPE;

for (const [line, remote, writes] of [
  ['tar cbf 20 h:a .', ['h:a'], true],
  ['tar -tf ./h:a', [], false],
  ['tar -cf a --exclude h:a', [], true],
  ['tar --force -rf h:a', [], true],
  ['tar --help -f h:a', [], false],
  ['cpio -ovOh:a', ['h:a'], true],
  ['cpio -i -R root:root', [], false],
  ['cpio -i --force-local --file h:a', [], false],
  ['mt --file=u@h:/dev/nst0 rewind', ['u@h:/dev/nst0'], false],
  ['dump -0uf h:a /home', ['h:a'], true],
  ['dump 0bf 64 h:a /home', ['h:a'], true],
  ['restore -x -f a h:b', [], false],
]) {
  test(`"${line}" has ${remote.length > 0 ? 'a' : 'no'} remote archive`, (t) => {
    const [kind, ...words] = line.split(' ');
    t.like(archiveUse(kind, words), { writes });
    t.deepEqual(archiveUse(kind, words).remote, remote);
  });
}
