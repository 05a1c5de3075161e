import { join } from 'node:path';
import { startServer } from 'tapewire/server';
import { bash, PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from './programs.js';
import { keyFolder, waysToReach } from './servers.js';

const ANY_PORT = '127.0.0.1:0';

/** Like `serve`, but with the options of `startServer`, and cheap enough for each test to have its own. */
export async function serveInProcess(t, options = {}) {
  const keys = keyFolder();
  const { data, urls, close } = await startServer({
    data: tempFolder(),
    tcp: ANY_PORT,
    ssh: ANY_PORT,
    http: ANY_PORT,
    authorizedKeys: join(keys, 'id.pub'),
    ...options,
  });
  t.teardown(close);
  return { ...waysToReach({ data, urls, keys }), stop: close };
}

/** A data folder with one drive and its blank tape, which no server is using. */
export async function idleDataFolder(t) {
  const { data, image, stop } = await serveInProcess(t);
  await stop();
  return { data, image };
}

/** A server, and ways to run commands whose TAPE is its first drive. `sh` finds our programs by name. */
export async function workshop(t, options) {
  const server = await serveInProcess(t, options);
  const env = {
    ...server.env(),
    TAPEWIRE_DATA: server.data,
    TAPE: 'localhost:/dev/nrmt0',
    PATH: PATH_WITH_OUR_PROGRAMS,
  };
  return { server, env, sh: (script, cwd) => bash(script, { env, cwd }), ...tapewireWith({ env }) };
}
