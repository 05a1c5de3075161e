// tapewire-rmt, when settings or flags limit it.
import test from 'ava';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { idleDataFolder } from '../support/in-process.js';
import { RMT, run, talkToRmt, tempFile, tempFolder, tempPath } from '../support/programs.js';

const withoutMessages = (replies) => replies.replace(/^(E\d+\n).*\n/gm, '$1');

/** Settings that export one file as /dev/alias, and have a user who may only read. */
function aliasSettings() {
  const real = tempFile('real', 'real');
  const log = tempPath('log');
  const text = `devices = ["/dev/alias=${real}"]\nlog-file = "${log}"\n[[users]]\nname = "web1"\nright = "read"\ndialect = "solaris"`;
  return { real, log, flags: ['--config', tempFile('server.toml', text)] };
}

test.serial('with settings, only the exports are served, under their names', async (t) => {
  const { real, flags } = aliasSettings();
  const secret = tempFile('secret', 'secret');
  const replies = await talkToRmt(`O${secret}\n0\nO${real}\n0\nO/dev/alias\n2\nR9\n`, flags);
  t.is(withoutMessages(replies), 'E13\nE13\nA0\nA4\nreal');
});

test.serial("--user brings that user's right", async (t) => {
  const { flags } = aliasSettings();
  const replies = await talkToRmt('O/dev/alias\n1\nO/dev/alias\n0\n', [...flags, '--user', 'web1']);
  t.is(withoutMessages(replies), 'E13\nA0\n');
});

test.serial("a refusal goes to the log file, under the user's name", async (t) => {
  const { log, flags } = aliasSettings();
  await talkToRmt('O/dev/alias\n1\n', [...flags, '--user', 'web1']);
  t.regex(readFileSync(log, 'utf8'), /warn refused user=web1 via=stdio device=\/dev\/alias code=EACCES/);
});

test.serial('an unknown user is named', async (t) => {
  const { flags } = aliasSettings();
  t.regex((await run(RMT, [...flags, '--user', 'nobody'])).stderr, /there is no user "nobody"/);
});

test.serial('--files serves its folder, but no drive and no settings that a client could write itself', async (t) => {
  const { data } = await idleDataFolder(t);
  const home = tempFolder();
  mkdirSync(join(home, 'tapewire'));
  const requests = `O/dev/rmt0\n1\nO${home}/tapewire/server.toml\n65\nO${home}/a.tar\n65\n`;
  const replies = await talkToRmt(requests, ['--files', home], { TAPEWIRE_DATA: data, XDG_CONFIG_HOME: home });
  t.deepEqual(replies.match(/^[AE]\d+/gm), ['E2', 'E13', 'A0']);
});

test('as a forced command or a login shell, it answers uname by its dialect', async (t) => {
  t.is(await talkToRmt('', [], { SSH_ORIGINAL_COMMAND: 'uname' }), 'Linux\n');
  t.is(await talkToRmt('', ['--dialect', 'solaris', '-c', 'uname -s']), 'SunOS\n');
});
