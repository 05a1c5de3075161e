// `tapewire run` gives its program an rsh that is a link in a private folder. The relay finds the socket beside it.
import type { Socket } from 'node:net';
import type { RunSettings } from '../../client/relay.js';
import type { RelayTally } from '../../client/relay-meter.js';
import type { Terms } from '../../protocol/resumption.js';

export const RELAY_NAME = 'tapewire-run-rsh';
export const SOCKET_NAME = 'socket';
/** The code of a relay's `earlyStop`. */
export const STOPPED_EARLY = 'ERR_STOPPED_EARLY';

/** A relay whose last message is not `done` counts as a loss. */
export interface RelayMessage {
  tally?: RelayTally;
  notice?: string;
  warning?: string;
  loss?: string;
  /** A failure that is reported only if the program succeeds. */
  hiddenFailure?: string;
  /** A hidden failure that counts only in the last volume, since tar also stops reading a volume that it rejects. */
  earlyStop?: string;
  /** The cause, if the program fails. */
  refusal?: string;
  /** The terms on which the server holds a session. The relay of the next volume then waits for that server too. */
  terms?: Terms | undefined;
  done?: true;
}

/** What `tapewire run` sends: first the settings, and later perhaps that it has received a signal. */
export interface RunMessage {
  settings?: RunSettings;
  interrupted?: true;
}

export function sendMessage<T = RelayMessage | RunMessage>(
  socket: Socket,
  message: NoInfer<T>,
  onSent?: (error?: Error | null) => void,
): void {
  socket.write(`${JSON.stringify(message)}\n`, onSent);
}

export function onMessage<T>(socket: Socket, take: (message: T) => void): void {
  let rest = '';
  socket.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) take(JSON.parse(line) as T);
  });
}
