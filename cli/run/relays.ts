// The end of the channel in `tapewire run`: every relay that its program starts reports here.
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { emptyTally, type RelayTally } from '../../client/relay-meter.js';
import { addFigures } from '../../shared/device/buffer-figures.js';
import { packageFile } from '../../shared/system/folders.js';
import type { ArchiveEvents, ArchiveTransfer, Launch } from './archive-transfer.js';
import { onMessage, RELAY_NAME, sendMessage, SOCKET_NAME, type RelayMessage } from './channel.js';
import { privateFolder } from './private-folder.js';
import type { ProgramSetup } from './stock-command.js';

export class Relays implements ArchiveTransfer {
  refusal: string | undefined;
  private firstFailure: string | undefined;
  /** By the index of the relay. */
  private readonly earlyStops = new Map<number, string>();
  private readonly rsh = join(privateFolder(), RELAY_NAME);
  private readonly server: Server = createServer((socket) => this.accept(socket));
  private readonly tallies: RelayTally[] = [];
  private readonly sockets = new Set<Socket>();
  private terms: RunSettings['terms'];

  private constructor(
    private readonly setup: ProgramSetup,
    private readonly settings: RunSettings,
    private readonly events: ArchiveEvents,
  ) {}

  static async listen(setup: ProgramSetup, settings: RunSettings, events: ArchiveEvents): Promise<Relays> {
    const relays = new Relays(setup, settings, events);
    events.prepared(relays);
    symlinkSync(packageFile('bin/tapewire-rsh'), relays.rsh);
    await once(relays.server.listen(join(privateFolder(), SOCKET_NAME)), 'listening');
    return relays;
  }

  get hiddenFailure(): string | undefined {
    return this.firstFailure ?? this.earlyStops.get(this.tallies.length - 1);
  }

  get isUsed(): boolean {
    return this.tallies.length > 0;
  }

  get total(): RelayTally {
    const total = emptyTally();
    for (const { metEnd, buffer, ...counts } of this.tallies) {
      total.metEnd ||= metEnd;
      if (buffer) total.buffer = addFigures(total.buffer, buffer);
      for (const [key, value] of Object.entries(counts)) total[key as keyof typeof counts] += value;
    }
    return total;
  }

  launch(draft: string | undefined): Launch {
    return this.setup.withRelay(this.rsh, draft);
  }

  /** The relays still store what they have, but no longer wait for a broken link. */
  interrupt(): void {
    for (const socket of this.sockets) if (socket.writable) sendMessage(socket, { interrupted: true });
  }

  /** Resolves when every relay has disconnected. A relay that has not connected by now has answered no request. */
  async finish(): Promise<void> {
    await once(this.server.close(), 'close');
  }

  private accept(socket: Socket): void {
    const index = this.tallies.length;
    this.tallies.push(emptyTally());
    // The program has gone on to another volume, so the end of the last was no failure.
    this.refusal = undefined;
    let finished = false;
    this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
    sendMessage(socket, { settings: { ...this.settings, terms: this.terms } });
    onMessage<RelayMessage>(socket, (message) => {
      const { tally, notice, warning, loss, hiddenFailure, earlyStop, refusal, terms, done } = message;
      this.terms = terms;
      if (tally) this.tallies[index] = tally;
      if (notice) this.events.notice(notice);
      if (warning) this.events.warning(warning);
      if (loss) this.events.loss(loss);
      this.firstFailure ??= hiddenFailure;
      if (earlyStop) this.earlyStops.set(index, earlyStop);
      this.refusal = refusal ?? this.refusal;
      finished ||= done === true;
      this.events.progress();
    });
    const ended = (): void => {
      if (!finished) this.events.loss('the relay was ended before it had finished');
    };
    socket.on('error', ended).on('end', ended);
  }
}
