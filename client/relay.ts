import type { OpenFlags } from '../shared/device.js';
import type { Remote } from './address.js';
import { Connection } from './connection.js';
import { RemoteDevice } from './remote-device.js';
import type { ConnectOptions } from './route.js';

/**
 * The far side of a stock program's rsh. The program's requests are decoded and made again in the server's own
 * dialect, so the two need not agree on seeks, status or operation numbers.
 */
export class Relay {
  private connection: Connection | undefined;

  constructor(
    private readonly remote: Remote,
    private readonly options: ConnectOptions,
  ) {}

  async open(name: string, flags: OpenFlags): Promise<RemoteDevice> {
    const connection = (this.connection ??= await Connection.to(this.remote, this.options));
    // dump opens again after a close, and GNU rmt has exited by then.
    return RemoteDevice.open(connection, name, flags, () => connection.server.kind === 'gnu' && this.end());
  }

  end(): void {
    this.connection?.end();
    this.connection = undefined;
  }
}
