// Making keys, and the forms in which users save and give them.
import test from 'ava';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { backUp, restore, verify } from 'tapewire/backup';
import { readKeyFile } from '../../dist/backup/keys/key-file.js';
import { encryptedSite, encryptTo, newKey, restoreAndCompare, WHOLE } from '../support/encrypted-site.js';
import { testWith } from '../support/needs.js';
import { bash, start, tapewire, TAPEWIRE, tempFile, tempFolder, tempPath } from '../support/programs.js';

const PASSPHRASE = ' two wörds ';
const key = await newKey();
const text = readFileSync(key.file, 'utf8');
const [secret] = /AGE-SECRET-KEY-\w+/.exec(text);
const repeatsSecret = (message) => message.toUpperCase().includes(secret.slice(20, 50));

async function recipientsIn(file, passphrase) {
  return (await readKeyFile(file, () => passphrase)).map(({ recipient }) => recipient);
}

/** Runs a command on a terminal, and types each answer once its question has shown. */
async function onTerminal(command, answers, env) {
  const shell = start('script', ['-qec', command, '/dev/null'], { env, input: null });
  for (const [question, answer] of answers) {
    await shell.waitFor(question);
    shell.child.stdin.write(answer);
  }
  return shell.done;
}

testWith('age-keygen')(
  'key create prints only the recipient, keeps the file private, and never replaces',
  async (t) => {
    const file = tempPath('key');
    const { status, stdout, stderr } = await tapewire(['key', 'create', file]);
    t.deepEqual({ status, stdout }, { status: 0, stdout: await bash(`age-keygen -y ${file}`) });
    t.notRegex(stderr, /SECRET/);
    t.is(statSync(file).mode & 0o777, 0o600);
    const before = readFileSync(file, 'utf8');
    t.like(await tapewire(['key', 'create', file]), { status: 2, stdout: '' });
    t.is(readFileSync(file, 'utf8'), before);
  },
);

test.serial('key create takes a passphrase from a pipe, and makes nothing without one', async (t) => {
  const file = tempPath('key');
  const create = (input) => tapewire(['key', 'create', '--passphrase', file], { input });
  t.like(await create('\n'), { status: 1, stdout: '' });
  t.false(existsSync(file));
  const { stdout } = await create(`${PASSPHRASE}\r\n`);
  t.deepEqual(await recipientsIn(file, PASSPHRASE), [stdout.trim()]);
});

testWith('script', 'age')('on a terminal a passphrase is hidden and typed twice, and age accepts it', async (t) => {
  const file = tempPath('key');
  const typed = `${PASSPHRASE}\r`;
  const create = (again) =>
    onTerminal(`${TAPEWIRE} key create --passphrase ${file}`, [
      [/new key: /, typed],
      [/again: /, again],
    ]);
  t.is((await create('other\r')).status, 1);
  t.false(existsSync(file));
  const { status, stdout } = await create(typed);
  t.is(status, 0);
  t.notRegex(stdout, /two/);
  const opened = await onTerminal(`age -d ${file}`, [[/passphrase/, typed]]);
  t.true(opened.stdout.includes(/age1\w+/.exec(stdout)[0]));
});

testWith('script')("Ctrl-C at the question for the plan's passphrase ends the job", async (t) => {
  const guarded = await newKey(PASSPHRASE);
  const site = await encryptedSite();
  site.savePlan([encryptTo(guarded), `key-file = "${guarded.file}"`]);
  await site.ok('backup');
  const { status, stdout } = await onTerminal(`exec ${TAPEWIRE} verify`, [[/Passphrase/, '\x03']], site.env);
  t.not(status, 0);
  t.regex(stdout, /cancelled/);
  t.notRegex(stdout, /intact|checked only for damage/);
});

const SAVED_FORMS = {
  'with CRLF and a byte order mark': `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'as one indented line with no end': `  ${secret}`,
  'as typed from paper': secret.toLowerCase().replace(/.{5}/g, '$& '),
};

for (const [name, content] of Object.entries(SAVED_FORMS)) {
  test(`a key file can be saved ${name}`, async (t) => {
    t.deepEqual(await recipientsIn(tempFile('key', content)), [key.recipient]);
  });
}

const MISTAKES = [
  ['a public key', key.recipient, /is a public key/],
  ['a key that is cut short', secret.slice(0, -1), /mistyped or cut short/],
  ['a key in quotes', `"${secret}"`, /is no private key/],
  ['a key in UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le'), /not UTF-8/],
  ['only a comment', '# nothing\n', /has no key/],
];

for (const [name, content, message] of MISTAKES) {
  test(`a key file with ${name} is refused, and not quoted`, async (t) => {
    const error = await t.throwsAsync(readKeyFile(tempFile('key', content)), { code: 'ERR_KEY', message });
    t.false(repeatsSecret(error.message));
  });
}

test('a private key in place of the path is not repeated', async (t) => {
  const error = await t.throwsAsync(readKeyFile(`/etc/${secret}`), { message: /in place of its file/ });
  t.false(repeatsSecret(error.message));
});

testWith('script', 'age')('a key that age -p has guarded opens, binary, or armored with CRLF', async (t) => {
  const answers = [/Enter/, /Confirm/].map((question) => [question, `${PASSPHRASE}\r`]);
  const binary = tempPath('key');
  const armored = tempPath('key');
  await onTerminal(`age -p -o ${binary} ${key.file}`, answers);
  await onTerminal(`age -p -a -o ${armored} ${key.file}`, answers);
  writeFileSync(armored, `\ufeff${readFileSync(armored, 'utf8').replaceAll('\n', '\r\n')}`);
  for (const file of [binary, armored]) t.deepEqual(await recipientsIn(file, PASSPHRASE), [key.recipient]);
});

test.serial('a key file can be a pipe, and can have several keys', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  const keys = `<(cat ${key.file} ${site.key.file})`;
  t.like(await site.script(`tapewire restore --to out --key-file ${keys} >&2; cat out$PWD/src/a`), { stdout: 'first' });
});

test.serial("a backup does not wait at the plan's key-file, and warns if that will not open it", async (t) => {
  const site = await encryptedSite(['key-file = "../pipe"']);
  await site.script('mkfifo pipe');
  t.like(await site.attempt('backup'), { status: 0, stderr: '' });
  site.savePlan([encryptTo(site.key), `key-file = "${key.file}"`]);
  t.regex((await site.attempt('backup')).stderr, /will not open this backup/);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});

test.serial("verify warns if the plan's key-file is away, and fails if a key that it was given is", async (t) => {
  const site = await encryptedSite(['key-file = "away"']);
  await site.ok('backup');
  const { status, stderr } = await site.attempt('verify');
  t.is(status, 0);
  t.regex(stderr, /checked only for damage/);
  t.is((await site.attempt('verify --key-file absent')).status, 2);
  const [, plansKey] = /(\/\S+\/away)/.exec(stderr);
  t.is((await site.attempt(`verify --key-file ${plansKey}`)).status, 2);
});

test.serial('a bad encrypt-to stops the backup, and a private key in it is never repeated', async (t) => {
  const site = await encryptedSite();
  const values = [
    [`"${secret}"`, /this is a private key/],
    [`["${key.recipient}", "${secret.toLowerCase()}"]`, /this is a private key/],
    [secret, /must be TOML/],
    [`"${key.recipient.slice(0, -1)}"`, /mistyped or cut short/],
    ['"ssh-ed25519 AAAAC3Nza"', /ssh keys and plugins are not supported/],
    ['""', /expected a public key/],
    ['[]', /expected a public key/],
  ];
  for (const [value, message] of values) {
    site.savePlan([`encrypt-to = ${value}`]);
    const { status, stdout, stderr } = await site.attempt('backup');
    t.is(status, 2);
    t.regex(stderr, message);
    t.false(repeatsSecret(stdout + stderr));
  }
  t.false(existsSync(site.image));
});

test.serial('a program gives the key file, and is asked once for its passphrase', async (t) => {
  const guarded = await newKey(PASSPHRASE);
  const { planFile, savePlan, source } = await encryptedSite();
  savePlan([encryptTo(guarded)]);
  await backUp(planFile);
  writeFileSync(`${source}/b`, 'second');
  await backUp(planFile);
  const options = { to: tempFolder(), keyFile: guarded.file };
  await t.throwsAsync(restore(planFile, { to: options.to }), { code: 'ERR_KEY' });
  await t.throwsAsync(verify(planFile, { keyFile: guarded.file }), { code: 'ERR_KEY', message: /none was given/ });
  const wrongly = restore(planFile, { ...options, askForPassphrase: () => 'wrong' });
  await t.throwsAsync(wrongly, { code: 'ERR_KEY', message: /does not open with this passphrase/ });
  const asked = [];
  await restore(planFile, { ...options, askForPassphrase: async (file) => asked.push(file) && PASSPHRASE });
  t.deepEqual(asked, [guarded.file]);
  t.is(readFileSync(`${options.to}${source}/a`, 'utf8'), 'first');
});
