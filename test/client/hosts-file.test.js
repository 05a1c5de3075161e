import test from 'ava';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serveInProcess } from '../support/in-process.js';
import { succeed, TAPEWIRE, tempFile, tempFolder } from '../support/programs.js';

/** A server, and a way to check it as `vault`, which the usual hosts file sends to its WebSocket. */
async function knownHost(t) {
  const server = await serveInProcess(t);
  const home = tempFolder();
  mkdirSync(join(home, 'tapewire'));
  writeFileSync(
    join(home, 'tapewire/hosts.toml'),
    `[hosts.Vault]\nserver = "${server.urls.ws}"\ntoken-file = "${server.tokenFile}"`,
  );
  const check = (env) => succeed(TAPEWIRE, ['check', 'vault:/dev/nrmt0'], { env: { XDG_CONFIG_HOME: home, ...env } });
  return { server, check };
}

test.serial('the hosts file says where a host is', async (t) => {
  const { check } = await knownHost(t);
  t.regex(await check(), /over ws/);
});

test.serial('the environment beats the hosts file', async (t) => {
  const { server, check } = await knownHost(t);
  t.regex(await check({ TAPEWIRE_SERVER: server.urls.tcp }), /over tcp/);
});

test.serial('a mistyped key in the file of TAPEWIRE_HOSTS is named', async (t) => {
  const { check } = await knownHost(t);
  const file = tempFile('hosts.toml', '[hosts.vault]\nsever = "x"');
  await t.throwsAsync(check({ TAPEWIRE_HOSTS: file }), { message: /hosts\.vault\.sever: there is no such key/ });
});
