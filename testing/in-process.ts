import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer, type TapeServer } from '../server/server.js';
import { startControlled, type TestServer, type TestServerOptions, type TestTransport } from './test-server.js';

const ANY_PORT = '127.0.0.1:0';

const endpointOf = (url: string): string => new URL(url).host;

/** A test server that needs no Docker. It runs on this event loop, so start child processes without blocking. */
export function startTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  return startControlled(options, async ({ token, keys }) => {
    const data = await mkdtemp(join(tmpdir(), 'tapewire-test-'));
    const remove = (): Promise<void> => rm(data, { recursive: true, force: true });
    const start = (tcp = ANY_PORT, ssh = ANY_PORT, http = ANY_PORT): Promise<TapeServer> =>
      startServer({ data, token, drives: options.drives, testing: true, tcp, ssh, http });
    await writeFile(join(data, 'authorized_keys'), keys.public);
    let server = await start().catch(async (error: unknown) => {
      await remove();
      throw error;
    });
    const urls = server.urls as Record<TestTransport, string>;
    return {
      urls,
      hostKey: (await readFile(join(data, 'ssh_host_key.pub'), 'utf8')).trim(),
      async restart() {
        await server.close();
        server = await start(endpointOf(urls.tcp), endpointOf(urls.ssh), endpointOf(urls.ws));
      },
      stop: () => server.close().finally(remove),
    };
  });
}
