import test from 'ava';
import { readTokenFile } from '../../dist/shared/link/token-file.js';
import { readTextFile } from '../../dist/shared/text/text-file.js';
import { tapewireWith, tempFile } from '../support/programs.js';

test('a byte order mark and CRLF are dropped, and all other text stays', (t) => {
  t.is(readTextFile(tempFile('a', '\ufeffcafé\r\n\r\n日本\ufffd\n'), 'the file'), 'café\n\n日本\ufffd\n');
  t.is(readTokenFile(tempFile('token', '\ufeffsecret\r\n')), 'secret');
});

const REFUSED = [
  ['Latin-1', Buffer.from('a\n# caf\xe9\n', 'latin1'), 2],
  ['UTF-16', Buffer.from('\ufeffa\n', 'utf16le'), 1],
  ['UTF-16 without a mark', Buffer.from('a\n', 'utf16le'), 1],
  ['big-endian UTF-16 without a mark', Buffer.from('a\n', 'utf16le').swap16(), 1],
];

for (const [encoding, content, line] of REFUSED) {
  test(`${encoding} is refused, with the file and the line`, (t) => {
    const path = tempFile('a', content);
    const message = `the file ${path}, line ${line}: it is not UTF-8 text; save it as UTF-8`;
    t.throws(() => readTextFile(path, 'the file'), { message });
  });
}

test('a backup whose plan is not UTF-8 says so, with status 2', async (t) => {
  const plan = tempFile('plan.toml', Buffer.from('\ufefftape = "/dev/nrmt0"\n', 'utf16le'));
  const { status, stderr } = await tapewireWith({}).attempt(`backup --plan ${plan}`);
  t.is(status, 2);
  t.regex(stderr, /plan\.toml, line 1: .*save it as UTF-8\n.*does not count as a backup/);
});
