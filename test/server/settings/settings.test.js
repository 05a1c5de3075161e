import test from 'ava';
import { readFileSync } from 'node:fs';
import { readSettingsFile } from '../../../dist/server/settings/file.js';
import { run, TAPEWIRE, tempFile } from '../../support/programs.js';
import { serve } from '../../support/servers.js';

const settingsFile = (content) => tempFile('server.toml', content);

const MISTAKES = [
  ['an unknown key', 'drive = 2', /: drive: there is no such key; expected one of data, tcp/],
  ['a line that is not UTF-8', Buffer.from('\ndata = "caf\xe9"', 'latin1'), /line 2: it is not UTF-8/],
  ['a key with a capital', 'Drives = 2', /: Drives: there is no such key/],
  ['text for a number', 'drives = "many"', /: drives: it takes a whole number from 0 to 1000/],
  ['true for a size', 'capacity = true', /: capacity: expected text in quotes, or a number/],
  ['text for a list', 'files = "/srv"', /: files: expected a list/],
  ['text for a switch', 'auth = "no"', /: auth: expected true or false/],
  [
    'an unknown right',
    '[[users]]\nname = "a"\nright = "all"',
    /: users\[1\]\.right: expected one of "read", "append", "write"/,
  ],
  ['a user without a name', '[[users]]\nright = "read"', /: users\[1\]\.name: it is missing/],
  ["a user's unknown key", '[[users]]\nname = "a"\nrigth = "read"', /: users\[1\]\.rigth: there is no such key/],
  ['bad syntax, which may hold a secret,', '\ntoken = secret', /^(?!.*secret).*, line 2, column \d+/s],
];

for (const [mistake, content, message] of MISTAKES) {
  test(`${mistake} is reported with its place`, (t) => {
    t.throws(() => readSettingsFile(settingsFile(content)), { code: 'ERR_USAGE', message });
  });
}

const TEXT = 'drives = 2\n\ncapacity = "1k"\n';
const SAVED_FORMS = {
  'a byte order mark': `\ufeff${TEXT}`,
  CRLF: TEXT.replaceAll('\n', '\r\n'),
};

for (const [form, content] of Object.entries(SAVED_FORMS)) {
  test(`a file reads the same when saved with ${form}`, (t) => {
    t.deepEqual(readSettingsFile(settingsFile(content)), { drives: 2, capacity: 1024 });
  });
}

test.serial('flags beat the environment, which beats the file', async (t) => {
  const config = settingsFile('drives = 1\ncapacity = "1K"\nreserve = "1K"');
  const env = { TAPEWIRE_SERVE_CAPACITY: '2K', TAPEWIRE_SERVE_RESERVE: '2K' };
  const server = await serve(t, ['--config', config, '--reserve', '3K'], { env });
  t.like(JSON.parse(readFileSync(`${server.image()}.json`, 'utf8')), { capacity: 2048, reserve: 3072 });
});

test.serial('a mistyped variable is named', async (t) => {
  const { stderr } = await run(TAPEWIRE, ['serve'], { env: { TAPEWIRE_SERVE_DRIVE: '2' } });
  t.regex(stderr, /TAPEWIRE_SERVE_DRIVE is not a setting/);
});
