import { DEFAULT_PORTS, formatEndpoint } from '../shared/link/endpoint.js';
import { TapeError } from '../shared/system/errors.js';
import { startControlled, type TestServer, type TestServerOptions } from './test-server.js';

const KEYS_FILE = '/etc/tapewire-test-keys';
const PID_FILE = '/dev/shm/tapewire-pid';

/**
 * Docker gives a restarted container new ports, so the server is restarted inside it. A restart takes the pid file
 * away first, and any other end of the server ends the container.
 */
const SERVE_UNTIL_FAILURE = `trap exit TERM
until [ -e ${PID_FILE} ]; do
  /app/docker/entrypoint.sh "$@" &
  echo $! >${PID_FILE}
  wait $!
done
exit 1`;

const RESTART = `set -e
pid=$(cat ${PID_FILE})
rm -f ${PID_FILE} "$TAPEWIRE_SERVE_URLS_FILE"
kill $pid
timeout 10 tail --pid=$pid -s 0.1 -f /dev/null || kill -KILL $pid
wait-until-ready`;

/** A test server in a container, by way of testcontainers, which you install yourself. */
export class TapeServerContainer {
  /** `image` must be built from Tapewire's Dockerfile. */
  constructor(
    private readonly image = 'tapewire',
    private readonly options: TestServerOptions = {},
  ) {}

  async start(): Promise<TestServer> {
    const { GenericContainer, Wait } = await import('testcontainers').catch((cause: unknown) => {
      throw new TapeError(
        'ERR_USAGE',
        'TapeServerContainer needs the testcontainers package; install it, or use startTestServer',
        { cause },
      );
    });
    const { tcp, ssh, http } = DEFAULT_PORTS;
    return startControlled(this.options, async ({ token, keys }) => {
      const container = await new GenericContainer(this.image)
        .withExposedPorts(tcp, ssh, http)
        .withEnvironment({ TAPEWIRE_SERVE_TOKEN: token, TAPEWIRE_SERVE_INSECURE: 'true' })
        .withEntrypoint(['sh', '-c', SERVE_UNTIL_FAILURE, 'sh'])
        .withCommand([
          'serve',
          '--testing',
          '--drives',
          String(this.options.drives ?? 1),
          '--authorized-keys',
          KEYS_FILE,
        ])
        .withCopyContentToContainer([{ content: `${keys.public}\n`, target: KEYS_FILE, mode: 0o644 }])
        // The HTTP listener is the last to start.
        .withWaitStrategy(Wait.forHttp('/healthz', http))
        .start();
      const url = (scheme: string, port: number): string =>
        `${scheme}://${formatEndpoint({ host: container.getHost(), port: container.getMappedPort(port) })}`;
      return {
        urls: { tcp: url('tcp', tcp), ssh: url('ssh', ssh), ws: url('ws', http) },
        hostKey: (await container.exec(['cat', '/data/ssh_host_key.pub'])).output.trim(),
        async restart() {
          const { exitCode, output } = await container.exec(['sh', '-c', RESTART]);
          if (exitCode !== 0) throw new TapeError('ERR_CONNECT', `the server has not started again: ${output.trim()}`);
        },
        async stop() {
          await container.stop();
        },
      };
    });
  }
}
