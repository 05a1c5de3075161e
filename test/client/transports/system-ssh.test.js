import { existsSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { openAndClose } from '../../support/devices.js';
import { testWith } from '../../support/needs.js';
import { run, shellScript, TAPEWIRE, tempFile, tempPath } from '../../support/programs.js';
import { realSshd } from '../../support/servers.js';

const test = testWith('ssh', 'sshd');
const POST_QUANTUM_WARNING = `** WARNING: connection is not using a post-quantum key exchange algorithm.
** This session may be vulnerable to "store now, decrypt later" attacks.
** The server may need to be upgraded. See https://openssh.com/pq.html`;

/** An ssh command whose config file has these lines, and reaches a real sshd. */
async function sshWith(t, lines) {
  const { port, folder } = await realSshd(t);
  const basics = [`Port ${port}`, `IdentityFile ${folder}/id`, `UserKnownHostsFile ${folder}/known_hosts`];
  return `ssh -F ${tempFile('config', [...basics, 'BatchMode yes', ...lines].join('\n'))}`;
}

/** The options that a program named ssh is given, if it reports these settings. */
async function optionsFor(settings) {
  const script = `[ "$1" = -G ] && { printf '${settings}'; exit; }; echo "$@" >&2; exit 1`;
  const sshCommand = tempFile('ssh', `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  const { message } = await openDevice('vault:a', { sshCommand, rmtCommand: 'rmt' }).catch((error) => error);
  return /answered: (.*)vault rmt;/.exec(message)[1];
}

for (const line of ['RemoteCommand tmux attach', 'RequestTTY force', 'SessionType none', 'StdinNull yes']) {
  test(`"${line}" in the user's ssh config does not break the login`, async (t) => {
    const options = { sshCommand: await sshWith(t, [line]), access: 'write' };
    const file = tempPath('a');
    await openAndClose(`127.0.0.1:${file}`, options);
    t.true(existsSync(file));
  });
}

test('ssh is told to notice a silent server, unless its user has chosen how', async (t) => {
  t.is(
    await optionsFor('serveraliveinterval 0\\nconnecttimeout none'),
    '-oServerAliveInterval=15 -oConnectTimeout=30 ',
  );
  t.is(await optionsFor('serveraliveinterval 300\\nbatchmode yes'), '-oServerAliveInterval=15 ');
  t.is(await optionsFor('serveraliveinterval 100\\nconnecttimeout none\\nproxyjump gate'), '');
});

test('a wrapper with another name is called once, and with no option', async (t) => {
  const calls = tempPath('calls');
  const sshCommand = shellScript(`echo "$@" >>${calls}; cat ${calls} >&2; exit 1`);
  await t.throwsAsync(openDevice('vault:a', { sshCommand, rmtCommand: 'rmt' }), { message: /answered: vault rmt;/ });
});

test("OpenSSH 10's warning about the key exchange stays out of an error", async (t) => {
  const sshCommand = shellScript(`cat >&2 <<'END'\nno rmt today\n${POST_QUANTUM_WARNING}\nEND\nexit 1`);
  await t.throwsAsync(openDevice('vault:a', { sshCommand }), { message: /answered: no rmt today; check/ });
});

test('a host that cannot be found may be a local name with a colon, unless it is in a URL', async (t) => {
  const env = { TAPEWIRE_SSH: shellScript('echo "ssh: Could not resolve hostname $1" >&2; exit 255') };
  const errorFor = async (name) => (await run(TAPEWIRE, ['tar', '-tf', name], { env })).stderr;
  t.regex(await errorFor('12:30.tar'), /write \.\/12:30\.tar or pass --force-local/);
  t.notRegex(await errorFor('ssh://vault/a.tar'), /force-local/);
});
