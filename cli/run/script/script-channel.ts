// Each command of a script that has a remote archive reports to the script's `run`, through a socket.
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { onMessage, sendMessage, SOCKET_NAME } from '../channel.js';

/** `failure` is what the script's `run` reports if this message turns out to be the command's last. */
interface CommandMessage {
  failure?: string | undefined;
}

interface ScriptMessage {
  signal: NodeJS.Signals;
}

/** The script's end. */
export class ScriptCommands {
  /** The failures that must not pass for success, whatever the script has made of them. */
  readonly failures: string[] = [];
  isUsed = false;
  private readonly running = new Set<Socket>();
  private readonly server: Server = createServer((socket) => this.accept(socket));
  private signal: NodeJS.Signals | undefined;

  static async listen(folder: string): Promise<ScriptCommands> {
    const commands = new ScriptCommands();
    await once(commands.server.listen(join(folder, SOCKET_NAME)), 'listening');
    return commands;
  }

  async untilNoneRuns(): Promise<void> {
    for (const socket of this.running) await new Promise((resolve) => socket.once('close', resolve));
  }

  /** Also reaches the commands that start later. */
  interrupt(signal: NodeJS.Signals): void {
    this.signal = signal;
    for (const socket of this.running) sendMessage<ScriptMessage>(socket, { signal });
  }

  async close(): Promise<void> {
    await once(this.server.close(), 'close');
  }

  private accept(socket: Socket): void {
    let last: CommandMessage = {};
    this.isUsed = true;
    this.running.add(socket);
    if (this.signal) sendMessage<ScriptMessage>(socket, { signal: this.signal });
    onMessage<CommandMessage>(socket, (message) => {
      last = message;
    });
    socket
      .on('error', () => undefined)
      .on('close', () => {
        this.running.delete(socket);
        if (last.failure !== undefined) this.failures.push(last.failure);
      });
  }
}

/** A command's end. If the script's `run` has gone, the command goes on alone. */
export class EnclosingScript {
  private readonly socket: Socket;

  constructor(folder: string) {
    this.socket = connect(join(folder, SOCKET_NAME)).on('error', () => undefined);
  }

  onSignal(take: (signal: NodeJS.Signals) => void): void {
    onMessage<ScriptMessage>(this.socket, ({ signal }) => take(signal));
  }

  /** Resolves once `failure` would be reported even if this process were killed. */
  async begin(failure: string | undefined): Promise<void> {
    await new Promise((resolve) => sendMessage<CommandMessage>(this.socket, { failure }, resolve));
  }

  end(failure: string | undefined): void {
    sendMessage<CommandMessage>(this.socket, { failure });
    this.socket.destroySoon();
  }
}
