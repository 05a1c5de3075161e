import test from 'ava';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readPlan } from '../../../dist/backup/plan.js';
import { readSettingsFile } from '../../../dist/server/settings/file.js';
import { RMT, ROOT, run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';

function fileWith(content, name = 'server.toml') {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

test('a mistake is reported with its key and what was expected', (t) => {
  const mistakes = [
    ['drive = 2', /: drive: there is no such key; expected one of data, tcp/],
    [Buffer.from('\ndata = "caf\xe9"', 'latin1'), /line 2: it is not UTF-8/],
    ['Drives = 2', /: Drives: there is no such key/],
    ['drives = "many"', /: drives: it takes a whole number from 0 to 1000/],
    ['capacity = true', /: capacity: expected text in quotes, or a number/],
    ['files = "/srv"', /: files: expected a list/],
    ['auth = "no"', /: auth: expected true or false/],
    ['[[users]]\nname = "a"\nright = "all"', /: users\[1\]\.right: expected one of "read", "append", "write"/],
    ['[[users]]\nright = "read"', /: users\[1\]\.name: it is missing/],
    ['[[users]]\nname = "a"\nrigth = "read"', /: users\[1\]\.rigth: there is no such key/],
    ['\ntoken = secret', /^(?!.*secret).*, line 2, column \d+/s],
  ];
  for (const [text, message] of mistakes)
    t.throws(() => readSettingsFile(fileWith(text)), { code: 'ERR_USAGE', message });
});

test('a file reads the same however it was saved, and the examples are valid', (t) => {
  const text = 'drives = 2\n\ncapacity = "1k"\n';
  for (const saved of [`\ufeff${text}`, text.replaceAll('\n', '\r\n'), Buffer.from(`\ufeff${text}`, 'utf16le')])
    t.deepEqual(readSettingsFile(fileWith(saved)), { drives: 2, capacity: 1024 });
  t.like(readSettingsFile(join(ROOT, 'deploy/server.toml')), { users: [{ name: 'web1', right: 'append' }] });
  t.like(readPlan(join(ROOT, 'deploy/backup.toml')), { name: 'web1', blockingFactor: 512 });
});

test.serial('flags beat the environment, which beats the file', async (t) => {
  const config = ['--config', fileWith('drives = 1\nlog = "json"\ncapacity = "1K"\nreserve = "1K"')];
  const server = await serve(t, [...config, '--reserve', '3K'], {
    env: { TAPEWIRE_SERVE_CAPACITY: '2K', TAPEWIRE_SERVE_RESERVE: '2K' },
  });
  t.like(JSON.parse(readFileSync(`${server.image()}.json`, 'utf8')), { capacity: 2048, reserve: 3072 });
  await succeed(TAPEWIRE, ['dd', 'of=h:/dev/rmt0'], { input: 'abc', env: server.env() });
  const lines = (await server.stop()).stderr.trim().split('\n').map(JSON.parse);
  t.like(lines, [
    { message: 'open', user: 'token', device: '/dev/rmt0' },
    { message: 'close', written: 3, ending: 'closed' },
  ]);
  t.regex(
    (await run(TAPEWIRE, ['serve'], { env: { TAPEWIRE_SERVE_DRIVE: '2' } })).stderr,
    /TAPEWIRE_SERVE_DRIVE is not a setting/,
  );
});

test.serial('listening beyond loopback in the clear needs --insecure', async (t) => {
  for (const flags of ['--tcp 0.0.0.0:0', '--http [::]:0', '--ssh 0.0.0.0:0 --no-auth']) {
    const { status, stderr } = await run(TAPEWIRE, ['serve', '--data', tempFolder(), ...flags.split(' ')]);
    t.is(status, 1);
    t.regex(stderr, /or pass --insecure/);
  }
});

test.serial(
  'with settings, tapewire-rmt serves only its exports, under their names and as the named user',
  async (t) => {
    const [secret, real] = [fileWith('secret'), fileWith('real')];
    const log = join(tempFolder(), 'log');
    const config = fileWith(
      `devices = ["/dev/alias=${real}"]\nlog-file = "${log}"\n[[users]]\nname = "web1"\nright = "read"\ndialect = "solaris"`,
    );
    const talk = async (input, ...flags) =>
      (await run(RMT, ['--config', config, ...flags], { input })).stdout.replace(/^(E\d+\n).*\n/gm, '$1');
    t.is(await talk(`O${secret}\n0\nO${real}\n0\nO/dev/alias\n2\nR9\n`), 'E13\nE13\nA0\nA4\nreal');
    t.is(await talk('O/dev/alias\n1\nO/dev/alias\n0\n', '--user', 'web1'), 'E13\nA0\n');
    t.regex(readFileSync(log, 'utf8'), /warn refused user=web1 via=stdio device=\/dev\/alias code=EACCES/);
    t.regex((await run(RMT, ['--config', config, '--user', 'nobody'])).stderr, /there is no user "nobody"/);
  },
);

test.serial(
  'with --files, tapewire-rmt serves no drive, and no settings that a client could write itself',
  async (t) => {
    const [{ data }, home] = [await serve(t), tempFolder()];
    mkdirSync(join(home, 'tapewire'));
    const input = `O/dev/rmt0\n1\nO${home}/tapewire/server.toml\n65\nO${home}/a.tar\n65\n`;
    const { stdout } = await run(RMT, ['--files', home], {
      input,
      env: { TAPEWIRE_DATA: data, XDG_CONFIG_HOME: home },
    });
    t.deepEqual(stdout.match(/^[AE]\d+/gm), ['E2', 'E13', 'A0']);
  },
);

test.serial('the hosts file says where a host is, and the environment beats it', async (t) => {
  const server = await serve(t);
  const home = tempFolder();
  mkdirSync(join(home, 'tapewire'));
  writeFileSync(
    join(home, 'tapewire/hosts.toml'),
    `[hosts.Vault]\nserver = "${server.urls.ws}"\ntoken-file = "${server.tokenFile}"`,
  );
  const check = (env) => succeed(TAPEWIRE, ['check', 'vault:/dev/nrmt0'], { env: { XDG_CONFIG_HOME: home, ...env } });
  t.regex(await check(), /over ws/);
  t.regex(await check({ TAPEWIRE_SERVER: server.urls.tcp }), /over tcp/);
  await t.throwsAsync(check({ TAPEWIRE_HOSTS: fileWith('[hosts.vault]\nsever = "x"') }), {
    message: /hosts\.vault\.sever: there is no such key/,
  });
});

test.serial('every command has help with examples', async (t) => {
  const commands = [
    '',
    'serve',
    'run',
    'tar',
    'mt',
    'dd',
    'check',
    'snapshot',
    'backup',
    'restore',
    'tape',
    'tape create',
    'tape map',
  ];
  const outputs = await Promise.all(
    commands.map((command) => succeed(TAPEWIRE, `${command} --help`.trim().split(' '))),
  );
  for (const [i, output] of outputs.entries()) t.regex(output, /Examples:\n +\S/, commands[i]);
});
