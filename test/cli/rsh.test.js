import test from 'ava';
import { statSync } from 'node:fs';
import { parseRshArguments } from '../../dist/cli/rsh-arguments.js';
import { workshop } from '../support/in-process.js';
import { LOCAL_SHELL, RMT, RSH, run, succeed, tempFile, tempPath } from '../support/programs.js';
import { injectFaults } from '../support/servers.js';

for (const line of ['h -l me /etc/rmt', '-l me h /etc/rmt', 'me@h /etc/rmt']) {
  test(`tapewire-rsh takes a stock client's "${line}"`, (t) => {
    t.deepEqual(parseRshArguments(line.split(' ')), { remote: { user: 'me', host: 'h' }, command: '/etc/rmt' });
  });
}

test('tapewire-rsh alone never answers a write before it is stored', async (t) => {
  const write = `W1024\n${'x'.repeat(1024)}`;
  const stdout = await succeed('bash', ['-c', `ulimit -f 2; exec ${RSH} localhost ${RMT}`], {
    input: `O${tempPath('a')}\n65\n${write.repeat(4)}`,
    env: { TAPEWIRE_SSH: LOCAL_SHELL },
  });
  t.deepEqual(stdout.match(/^[AE]\d+/gm), ['A0', 'A1024', 'A1024', 'E28', 'E28']);
});

test('tapewire-rsh truncates for a new archive, but not for one that is appended to or edited', async (t) => {
  const flags = ['O_WRONLY|O_CREAT', 'O_WRONLY|O_CREAT|O_APPEND', 'O_RDWR|O_CREAT', 'O_WRONLY'];
  const files = flags.map(() => tempFile('a', 'older'));
  const input = files.map((file, index) => `O${file}\n${flags[index]}\nW1\nxC\n`).join('');
  await succeed(RSH, ['localhost', RMT], { input, env: { TAPEWIRE_SSH: LOCAL_SHELL } });
  t.deepEqual(
    files.map((file) => statSync(file).size),
    [1, 6, 5, 5],
  );
});

test('tapewire-rsh hangs up on a failed close of a written tape, which dump would ignore', async (t) => {
  const { server, env } = await workshop(t, { testing: true });
  await injectFaults(server, { failClose: true });
  const input = 'O/dev/rmt0\n1\nW1\nxC\nO/dev/rmt0\n0\n';
  const { status, stdout, stderr } = await run(RSH, ['localhost'], { input, env });
  t.deepEqual([status, stdout], [2, 'A0\nA1\n']);
  t.regex(stderr, /the close failed/);
});
