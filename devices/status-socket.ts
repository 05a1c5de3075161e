// Status sockets let other processes ask about a device. They are in Linux's abstract namespace, so they vanish with
// their owner. On other systems, a status is seen only by the process that published it.
import { connect, createServer } from 'node:net';

const MAX_REPLY_BYTES = 4096;
const REPLY_TIMEOUT_MS = 1000;
/** A socket's name has 108 bytes. Node 20 pads a shorter one and later versions do not, so ours fill them all. */
const NAME_BYTES = 108;

const published = new Map<string, () => string>();

function socketPathOf(name: string): string {
  const isPlain = /^[\w./:-]{1,80}$/.test(name);
  // Loading node:crypto would slow every start of `tapewire-rmt`.
  const short = isPlain
    ? name
    : process.getBuiltinModule('node:crypto').createHash('sha256').update(name).digest('hex');
  return `\0tapewire-${short}`.padEnd(NAME_BYTES, '\0');
}

/** Listens on an abstract socket, replies with `status()`, and returns a function that stops it. */
export function publishStatus(name: string, status: () => string = () => ''): () => void {
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.end(status(), () => socket.destroy());
  });
  server.on('error', () => undefined);
  if (process.platform === 'linux') server.listen({ path: socketPathOf(name), exclusive: true });
  published.set(name, status);
  return () => {
    if (published.get(name) === status) published.delete(name);
    server.close();
  };
}

/** Returns undefined if nobody publishes that name. Any user of the machine can, so the reply is untrusted text. */
export async function queryStatus(name: string): Promise<string | undefined> {
  const own = published.get(name);
  if (own || process.platform !== 'linux') return own?.();
  return new Promise((resolve) => {
    let reply: string | undefined;
    const socket = connect(socketPathOf(name), () => {
      reply = '';
    });
    const timer = setTimeout(() => socket.destroy(), REPLY_TIMEOUT_MS);
    socket.setEncoding('utf8').on('data', (text: string) => {
      reply += text;
      if (socket.bytesRead > MAX_REPLY_BYTES) socket.destroy();
    });
    socket.on('error', () => undefined);
    socket.on('close', () => {
      clearTimeout(timer);
      resolve(reply);
    });
  });
}
