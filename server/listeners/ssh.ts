import type { Socket } from 'node:net';
import ssh2, { type AuthContext, type Connection, type ServerChannel } from 'ssh2';
import { asksForRmt, asksForUname } from '../../protocol/remote-commands.js';
import { streamLink } from '../../shared/link.js';
import { widenWindow } from '../../shared/ssh-window.js';
import type { Gate, Peer, User } from './gate.js';

/** ssh2 runs ChaCha20, which OpenSSH prefers, at a fraction of the speed of AES. */
const CIPHERS = ['aes128-gcm@openssh.com', 'aes256-gcm@openssh.com', 'aes128-ctr', 'aes256-ctr'] as const;
const MAX_KEYS_TRIED = 20;
const MAX_CHANNELS = 10;
const NOT_FOUND = 127;

/** The user, if the key is authorized and, where the client has signed, the signature is good. */
function checkKey(context: AuthContext, gate: Gate): User | undefined {
  if (context.method !== 'publickey') return undefined;
  const user = gate.userWithKey(context.key.data);
  if (!user || !context.signature) return user;
  const key = ssh2.utils.parseKey(context.key.data);
  // verify() gives an Error, which is truthy, for a malformed signature.
  return !(key instanceof Error) && key.verify(context.blob!, context.signature, context.hashAlgo) === true
    ? user
    : undefined;
}

function finish(channel: ServerChannel, status: number): void {
  channel.exit(status);
  channel.resume().end();
}

async function runCommand(command: string, channel: ServerChannel, peer: Peer, user: User, gate: Gate): Promise<void> {
  channel.on('error', () => undefined);
  if (asksForRmt(command)) {
    widenWindow(channel);
    // The exit status has to go out before the channel ends.
    const { error } = await gate.serve({ ...streamLink(channel, channel), end: () => undefined }, peer, user);
    return finish(channel, error ? 1 : 0);
  }
  if (asksForUname(command)) return void channel.write(`${gate.unameFor(user)}\n`, () => finish(channel, 0));
  channel.stderr.write('This is a Tapewire server. It runs no commands; ask for /etc/rmt.\n', () =>
    finish(channel, NOT_FOUND),
  );
}

function serveClient(client: Connection, peer: Peer, gate: Gate): void {
  let user: User | undefined;
  let failures = 0;
  let channels = 0;
  client.on('error', () => client.end());
  client.on('close', () => !user && failures > 0 && gate.refused(peer, 'no authorized key'));
  client.on('authentication', (context) => {
    const candidate = checkKey(context, gate);
    if (!candidate) return ++failures > MAX_KEYS_TRIED ? client.end() : context.reject(['publickey']);
    // Without a signature the client is only asking whether this key is worth signing with.
    if (context.method === 'publickey' && context.signature) user = candidate;
    context.accept();
  });
  client.on('session', (accept, reject) => {
    if (!user || channels >= MAX_CHANNELS) return reject();
    const loggedIn = user;
    channels++;
    const session = accept().on('close', () => channels--);
    session.once('exec', (start, _refuse, { command }) => void runCommand(command, start(), peer, loggedIn, gate));
    session.once('shell', (start) => void runCommand('', start(), peer, loggedIn, gate));
  });
}

/** Gives the function that takes each new connection. Nothing is ever executed: a command is only recognised. */
export function sshAcceptor(hostKey: Buffer, gate: Gate): (socket: Socket, peer: Peer) => void {
  return (socket, peer) => {
    const config = {
      hostKeys: [hostKey],
      algorithms: { cipher: [...CIPHERS], compress: ['none' as const] },
      ident: 'Tapewire',
    };
    const server = new ssh2.Server(config, (client) => serveClient(client, peer, gate));
    server.on('error', () => socket.destroy());
    socket.on('end', () => socket.end());
    server.injectSocket(socket);
  };
}
