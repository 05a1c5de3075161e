import ssh2, {
  type AuthContext,
  type ClientErrorExtensions,
  type Connection,
  type ServerChannel,
  type Session,
} from 'ssh2';
import { asksForRmt, asksForUname } from '../../protocol/remote-commands.js';
import { streamLink, type Link } from '../../shared/link/link.js';
import { widenWindow } from '../../shared/link/ssh-window.js';
import type { Acceptor, Gate, Peer } from './gate.js';
import { ALGORITHMS, signsWithSha1 } from './ssh-algorithms.js';

const MAX_KEYS_TRIED = 20;
const MAX_CHANNELS = 10;
const NOT_FOUND = 127;
/** ssh2 drops a client one interval after this many keepalives have gone unanswered. */
const KEEPALIVES = 3;

/** The key, if it is authorized and, where the client has signed, the signature is good. */
function checkKey(context: AuthContext, peer: Peer, gate: Gate): Buffer | undefined {
  if (context.method !== 'publickey' || !gate.userFor({ key: context.key.data }, peer)) return undefined;
  const blob = Buffer.from(context.key.data);
  if (!context.signature) return blob;
  const key = ssh2.utils.parseKey(blob);
  if (key instanceof Error || !context.blob) return undefined;
  // verify() returns an Error, which is truthy, for a malformed signature.
  return key.verify(context.blob, context.signature, context.hashAlgo) === true ? blob : undefined;
}

function finish(channel: ServerChannel, status: number): void {
  channel.exit(status);
  channel.resume().end();
}

/** ssh2 ends a channel's input in the same way whether the client has ended it or the connection is gone. */
function channelLink(channel: ServerChannel, session: Session, { socket }: Peer): Link {
  const link = streamLink(channel, channel);
  let clientHasEnded = false;
  session.once('eof', () => {
    clientHasEnded = true;
  });
  return {
    ...link,
    start(receiver) {
      const breakOff = (): void => {
        if (!clientHasEnded) receiver.broken(new Error('the connection was closed'));
      };
      socket.once('close', breakOff);
      session.once('close', () => socket.off('close', breakOff));
      link.start({ ...receiver, end: () => (clientHasEnded ? receiver.end() : breakOff()) });
    },
    // The exit status has to go out before the channel ends.
    end: () => undefined,
  };
}

interface SshLogin {
  peer: Peer;
  key: Buffer;
  gate: Gate;
}

async function runCommand(command: string, channel: ServerChannel, session: Session, login: SshLogin): Promise<void> {
  const { peer, key, gate } = login;
  channel.on('error', () => undefined);
  if (asksForRmt(command)) {
    widenWindow(channel);
    const { error } = await gate.serve(channelLink(channel, session, peer), peer, { key });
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
  let refusal = 'no authorized key';
  // A client that has gone silent would never answer a polite end.
  client.on('error', ({ level }: Error & ClientErrorExtensions) =>
    level === 'client-timeout' ? peer.socket.destroy() : client.end(),
  );
  client.on('close', () => {
    if (!key && failures > 0) gate.refused(peer, refusal, { guessed: true });
  });
  client.on('authentication', (context) => {
    const candidate = checkKey(context, peer, gate);
    const isWeak = candidate !== undefined && signsWithSha1(context);
    if (isWeak) refusal = 'the client signs with SHA-1; update its ssh, or give it an ed25519 key';
    if (!candidate || isWeak) {
      failures++;
      if (failures > MAX_KEYS_TRIED) client.end();
      else context.reject(['publickey']);
      return;
    }
    // Without a signature the client is only asking whether this key is worth signing with.
    if (context.method === 'publickey' && context.signature) {
      key = candidate;
      gate.loggedIn(peer);
    }
    context.accept();
  });
  client.on('session', (accept, reject) => {
    if (!key || channels >= MAX_CHANNELS) return reject();
    const login = { peer, key, gate };
    channels++;
    const session = accept();
    session.on('close', () => {
      channels--;
    });
    session.once('exec', (start, _refuse, { command }) => void runCommand(command, start(), session, login));
    session.once('shell', (start) => void runCommand('', start(), session, login));
  });
}

/** Nothing is ever executed: a command is only recognised. */
export function sshAcceptor(hostKey: Buffer, gate: Gate, peerTimeout: number): Acceptor {
  return (socket, peer) => {
    const config = {
      hostKeys: [hostKey],
      algorithms: ALGORITHMS,
      keepaliveInterval: (peerTimeout * 1000) / (KEEPALIVES + 1),
      keepaliveCountMax: KEEPALIVES,
      ident: 'Tapewire',
    };
    const server = new ssh2.Server(config, (client) => serveClient(client, peer, gate));
    server.on('error', () => socket.destroy());
    socket.on('end', () => socket.end());
    server.injectSocket(socket);
  };
}
