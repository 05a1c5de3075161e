import { randomBytes } from 'node:crypto';
import type { ConnectOptions } from '../client/route.js';
import type { GivenFaults as Faults } from '../server/faults.js';
import { generateKeyPair } from '../server/host-key.js';
import { TapeError } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import { bytesOf, type Size } from '../shared/text/sizes.js';

export type TestTransport = 'tcp' | 'ws' | 'ssh';

export interface TestServerOptions {
  /** The number of drives, 1 by default. */
  drives?: number;
  /** Bytes on each tape, as a number or as in `64K`. By default the disk is the only limit. */
  capacity?: Size;
  faults?: Faults;
}

/** A server for a test suite, in this process or in a container. */
export interface TestServer extends AsyncDisposable {
  /** For example `tcp://127.0.0.1:40123/dev/rmt0`. */
  address(device?: string, transport?: TestTransport): string;
  readonly urls: Readonly<Record<TestTransport, string>>;
  /** The options to pass with any address. */
  readonly credentials: Required<Pick<ConnectOptions, 'token'>> & { ssh: { privateKey: string; hostKey: string } };
  /** Sends a child process's `host:path` addresses to this server. */
  readonly env: Readonly<Record<string, string>>;
  /** The program for tar's `--rsh-command`. */
  readonly rsh: string;
  /** Changes the tape that is in the drive; null lifts the limit. */
  setCapacity(capacity: Size | null, drive?: number): Promise<void>;
  /** Replaces the faults, from the next open on. */
  injectFaults(faults: Faults): Promise<void>;
  clearFaults(): Promise<void>;
  /** Stops cleanly and starts again with the same ports, credentials and tapes, and no faults. */
  restart(): Promise<void>;
  /** Stops the server and deletes its tapes. */
  stop(): Promise<void>;
}

interface Secrets {
  token: string;
  keys: { private: string; public: string };
}

/** The running server, in this process or in a container. */
interface Backend {
  readonly urls: Record<TestTransport, string>;
  readonly hostKey: string;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

class ControlledServer implements TestServer {
  readonly rsh = packageFile('bin/tapewire-rsh');
  readonly credentials: TestServer['credentials'];
  private stopping: Promise<void> | undefined;

  constructor(
    private readonly backend: Backend,
    { token, keys }: Secrets,
  ) {
    this.credentials = { token, ssh: { privateKey: keys.private, hostKey: backend.hostKey } };
  }

  get urls(): TestServer['urls'] {
    return this.backend.urls;
  }

  get env(): TestServer['env'] {
    return { TAPEWIRE_SERVER: this.urls.tcp, TAPEWIRE_TOKEN: this.credentials.token };
  }

  address(device = '/dev/rmt0', transport: TestTransport = 'tcp'): string {
    return this.urls[transport] + device;
  }

  async setCapacity(capacity: Size | null, drive = 0): Promise<void> {
    await this.post('capacity', { drive, capacity: capacity === null ? null : bytesOf(capacity, 'capacity') });
  }

  injectFaults(faults: Faults): Promise<void> {
    return this.post('faults', faults);
  }

  clearFaults(): Promise<void> {
    return this.injectFaults({});
  }

  restart(): Promise<void> {
    return this.backend.restart();
  }

  stop(): Promise<void> {
    this.stopping ??= this.backend.stop();
    return this.stopping;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  private async post(action: string, body: object): Promise<void> {
    // A connection that was kept open would be dead after a restart.
    const headers = { Authorization: `Bearer ${this.credentials.token}`, Connection: 'close' };
    const response = await fetch(`${this.urls.ws.replace(/^ws/, 'http')}/api/${action}`, {
      method: 'POST',
      headers,
      body: JSON.stringify(body),
    });
    const answer = await response.text();
    if (response.ok) return;
    const { code = 'EIO', error } = (answer.startsWith('{') ? JSON.parse(answer) : { error: answer.trim() }) as {
      code?: string;
      error: string;
    };
    throw new TapeError(code, error, { operation: action });
  }
}

/** Makes fresh credentials, has `launch` start a server with them, and applies the options. */
export async function startControlled(
  options: TestServerOptions,
  launch: (secrets: Secrets) => Promise<Backend>,
): Promise<TestServer> {
  const { drives = 1, capacity, faults } = options;
  const secrets = { token: randomBytes(32).toString('hex'), keys: generateKeyPair() };
  const server = new ControlledServer(await launch(secrets), secrets);
  try {
    if (capacity !== undefined) {
      for (let drive = 0; drive < drives; drive++) await server.setCapacity(capacity, drive);
    }
    if (faults) await server.injectFaults(faults);
    return server;
  } catch (error) {
    await server.stop();
    throw error;
  }
}
