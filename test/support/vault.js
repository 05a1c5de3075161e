// The manual's two machines. `vault` is OpenSSH's sshd with tapewire-rmt, and a virtual drive stands in for its /dev/nst0.
import { idleDataFolder } from './in-process.js';
import { readersMachine } from './manual.js';
import { bash, run, tapewireWith, tempFile } from './programs.js';
import { realSshd } from './servers.js';

export async function machineWithVault(t) {
  const machine = readersMachine();
  const { data, image } = await idleDataFolder(t);
  const settings = [`data = "${data}"`, 'devices = ["/dev/nst0=/dev/nrmt0"]', `files = ["${machine.root}/backups"]`];
  const { ssh } = await realSshd(t, { env: { TAPEWIRE_CONFIG: tempFile('server.toml', settings.join('\n')) } });
  const options = { cwd: machine.cwd, env: { ...machine.env, TAPEWIRE_SSH: ssh } };
  return {
    ...machine,
    data,
    image,
    onVault: tapewireWith({ env: { TAPEWIRE_DATA: data } }).ok,
    /** Every line must succeed. It gives both outputs. */
    paste: (script) => bash(`exec 2>&1\n${machine.moved(script)}`, options),
    attempt: (line) => run('bash', ['-c', machine.moved(line)], options),
  };
}
