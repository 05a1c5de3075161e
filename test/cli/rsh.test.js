import test from 'ava';
import { parseRshArguments } from '../../dist/cli/rsh-arguments.js';
import { LOCAL_SHELL, RMT, RSH, succeed, tempPath } from '../support/programs.js';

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
