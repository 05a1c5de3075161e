import ssh2, { type AuthContext, type Connection, type ServerChannel } from 'ssh2';
import { asksForRmt, asksForUname } from '../../protocol/remote-commands.js';
import { streamLink } from '../../shared/link/link.js';
import { widenWindow } from '../../shared/link/ssh-window.js';
import type { Acceptor, Gate, Peer } from './gate.js';

/** ssh2 runs ChaCha20, which OpenSSH prefers, at a fraction of the speed of AES. */
const CIPHERS = ['aes128-gcm@openssh.com', 'aes256-gcm@openssh.com', 'aes128-ctr', 'aes256-ctr'] as const;
const MAX_KEYS_TRIED = 20;
const MAX_CHANNELS = 10;
const NOT_FOUND = 127;

/** The key, if it is authorized and, where the client has signed, the signature is good. */
function checkKey(context: AuthContext, peer: Peer, gate: Gate): Buffer | undefined {
  if (context.method !== 'publickey' || !gate.userFor({ key: context.key.data }, peer)) return undefined;
  const blob = Buffer.from(context.key.data);
  if (!context.signature) return blob;
  const key = ssh2.utils.parseKey(blob);
  if (key instanceof Error || !context.blob) return undefined;
  // verify() gives an Error, which is truthy, for a malformed signature.
  return key.verify(context.blob, context.signature, context.hashAlgo) === true ? blob : undefined;
}

function finish(channel: ServerChannel, status: number): void {
  channel.exit(status);
  channel.resume().end();
}

async function runCommand(command: string, channel: ServerChannel, peer: Peer, key: Buffer, gate: Gate): Promise<void> {
  channel.on('error', () => undefined);
  if (asksForRmt(command)) {
    widenWindow(channel);
    // The exit status has to go out before the channel ends.
    const { error } = await gate.serve({ ...streamLink(channel, channel), end: () => undefined }, peer, { key });
    return finish(channel, error ? 1 : 0);
  }
  if (asksForUname(command)) {
    const system = gate.userFor({ key }, peer)?.dialect.uname ?? '';
    channel.write(`${system}\n`, () => finish(channel, 0));
    return;
  }
  channel.stderr.write('This is a Tapewire server. It runs no commands; ask for /etc/rmt.\n', () =>
    finish(channel, NOT_FOUND),
  );
}

function serveClient(client: Connection, peer: Peer, gate: Gate): void {
  let key: Buffer | undefined;
  let failures = 0;
  let channels = 0;
  client.on('error', () => client.end());
  client.on('close', () => {
    if (!key && failures > 0) gate.refused(peer, 'no authorized key', { guessed: true });
  });
  client.on('authentication', (context) => {
    const candidate = checkKey(context, peer, gate);
    if (!candidate) {
      failures++;
      if (failures > MAX_KEYS_TRIED) client.end();
      else context.reject(['publickey']);
      return;
    }
    // Without a signature the client is only asking whether this key is worth signing with.
    if (context.method === 'publickey' && context.signature) key = candidate;
    if (key) gate.loggedIn(peer);
    context.accept();
  });
  client.on('session', (accept, reject) => {
    if (!key || channels >= MAX_CHANNELS) return reject();
    const loggedIn = key;
    channels++;
    const session = accept();
    session.on('close', () => {
      channels--;
    });
    session.once('exec', (start, _refuse, { command }) => void runCommand(command, start(), peer, loggedIn, gate));
    session.once('shell', (start) => void runCommand('', start(), peer, loggedIn, gate));
  });
}

/** Nothing is ever executed: a command is only recognised. */
export function sshAcceptor(hostKey: Buffer, gate: Gate): Acceptor {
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
