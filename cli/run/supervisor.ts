// The relay's end of the channel to `tapewire run`.
import { connect } from 'node:net';
import { join } from 'node:path';
import type { RunSettings, Supervisor } from '../../client/relay.js';
import { emptyTally } from '../../client/relay-meter.js';
import { KnownServers } from '../../client/resuming/known-servers.js';
import { stopWaitingForLinks } from '../../client/resuming/live-sessions.js';
import { addFigures, type BufferFigures } from '../../shared/device/buffer-figures.js';
import { TapeError } from '../../shared/system/errors.js';
import { onMessage, sendMessage, SOCKET_NAME, STOPPED_EARLY, type RelayMessage, type RunMessage } from './channel.js';
import { reasonFor } from './hints.js';

const REPORT_MS = 200;

export interface RunSupervisor extends Supervisor {
  /** Fires when `tapewire run` has gone, and with it the only process that could report a loss. */
  readonly gone: AbortSignal;
  readonly noteBuffer: (figures: BufferFigures) => void;
  hiddenFailure(error: TapeError): void;
  refusal(text: string): void;
  warning(text: string): void;
  finish(): void;
}

export async function joinRun(folder: string): Promise<RunSupervisor> {
  const socket = connect(join(folder, SOCKET_NAME));
  const gone = new AbortController();
  const settings = await new Promise<RunSettings>((resolve, reject) => {
    onMessage<RunMessage>(socket, (message) => {
      if (message.settings) resolve(message.settings);
      if (message.interrupted) stopWaitingForLinks();
    });
    socket
      .on('error', () => undefined)
      .on('close', () => {
        stopWaitingForLinks();
        gone.abort();
        reject(new TapeError('ERR_CONNECT', 'the "tapewire run" that started this program has ended; start it again'));
      });
  });
  const tally = emptyTally();
  const knownServers = new KnownServers(settings.terms);
  const send = (message: RelayMessage): void => sendMessage(socket, { ...message, tally, terms: knownServers.terms });
  const timer = setInterval(() => send({}), REPORT_MS).unref();
  return {
    settings,
    tally,
    knownServers: knownServers,
    gone: gone.signal,
    notice: (notice) => send({ notice }),
    warning: (warning) => send({ warning }),
    loss: (error) => send({ loss: reasonFor(error, settings.program) }),
    hiddenFailure: ({ code, reason }) =>
      send(code === STOPPED_EARLY ? { earlyStop: reason } : { hiddenFailure: reason }),
    refusal: (refusal) => send({ refusal }),
    noteBuffer(figures) {
      tally.buffer = addFigures(tally.buffer, figures);
    },
    finish() {
      clearInterval(timer);
      send({ done: true });
      socket.destroySoon();
    },
  };
}
