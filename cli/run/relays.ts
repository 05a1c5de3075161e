// The end of the channel in `tapewire run`: every relay that its program starts reports here.
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { emptyTally, type RelayTally } from '../../client/relay-meter.js';
import { addFigures } from '../../shared/device/buffer-figures.js';
import { packageFile } from '../../shared/system/folders.js';
import { onMessage, RELAY_NAME, sendMessage, SOCKET_NAME, type RelayMessage } from './channel.js';

/** A socket's whole path may have about 100 bytes. */
const LONGEST_FOLDER = 70;

interface RelayEvents {
  progress(): void;
  notice(text: string): void;
  loss(reason: string): void;
}

export class Relays {
  /** Why the archive is not whole, even if the program says that it is. */
  doubt: string | undefined;
  /** It is private, and is removed when `run` ends. */
  readonly folder = mkdtempSync(join(Buffer.byteLength(tmpdir()) < LONGEST_FOLDER ? tmpdir() : '/tmp', 'tapewire-'));
  readonly rsh = join(this.folder, RELAY_NAME);
  private readonly server: Server = createServer((socket) => this.accept(socket));
  private readonly tallies: RelayTally[] = [];
  private readonly sockets = new Set<Socket>();
  private terms: RunSettings['terms'];

  private constructor(
    private readonly settings: RunSettings,
    private readonly events: RelayEvents,
  ) {}

  static async listen(settings: RunSettings, events: RelayEvents): Promise<Relays> {
    const relays = new Relays(settings, events);
    process.once('exit', () => rmSync(relays.folder, { recursive: true, force: true }));
    symlinkSync(packageFile('bin/tapewire-rsh'), relays.rsh);
    await once(relays.server.listen(join(relays.folder, SOCKET_NAME)), 'listening');
    return relays;
  }

  get count(): number {
    return this.tallies.length;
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

  /** The relays still store what they have, but no longer wait for a broken link. */
  interrupt(): void {
    for (const socket of this.sockets) if (socket.writable) sendMessage(socket, { interrupted: true });
  }

  /** Resolves when every relay has had its last word. One that has not joined by now has answered nothing. */
  async drained(): Promise<void> {
    await once(this.server.close(), 'close');
  }

  private accept(socket: Socket): void {
    const index = this.tallies.length;
    this.tallies.push(emptyTally());
    let finished = false;
    this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
    sendMessage(socket, { settings: { ...this.settings, terms: this.terms } });
    onMessage<RelayMessage>(socket, ({ tally, notice, loss, doubt, terms, done }) => {
      this.terms = terms;
      if (tally) this.tallies[index] = tally;
      if (notice) this.events.notice(notice);
      if (loss) this.events.loss(loss);
      this.doubt ??= doubt;
      finished ||= done === true;
      this.events.progress();
    });
    const ended = (): void => {
      if (!finished) this.events.loss('the relay was ended before it had finished');
    };
    socket.on('error', ended).on('end', ended);
  }
}
