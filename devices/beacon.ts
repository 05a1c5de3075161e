// A name in Linux's abstract socket space is seen by other processes and vanishes with its owner.
// On other systems, a beacon is seen only by the process that has lit it.
import { connect, createServer } from 'node:net';

const MAX_ANSWER_BYTES = 4096;
const ANSWER_WAIT_MS = 1000;
/** A socket's name has 108 bytes. Node 20 pads a shorter one and later versions do not, so ours fill them all. */
const NAME_BYTES = 108;

const litHere = new Map<string, () => string>();

function socketOf(name: string): string {
  const isPlain = /^[\w./:-]{1,80}$/.test(name);
  // Loading node:crypto would slow every start of `tapewire-rmt`.
  const short = isPlain
    ? name
    : process.getBuiltinModule('node:crypto').createHash('sha256').update(name).digest('hex');
  return `\0tapewire-${short}`.padEnd(NAME_BYTES, '\0');
}

/** Gives the function that puts it out. Each visitor is told what `answer` gives. */
export function lightBeacon(name: string, answer: () => string = () => ''): () => void {
  const server = createServer((visitor) => {
    visitor.on('error', () => undefined);
    visitor.end(answer(), () => visitor.destroy());
  });
  server.on('error', () => undefined);
  if (process.platform === 'linux') server.listen({ path: socketOf(name), exclusive: true });
  litHere.set(name, answer);
  return () => {
    if (litHere.get(name) === answer) litHere.delete(name);
    server.close();
  };
}

/** Undefined if it is not lit. Any user of the machine can light one, so the answer is untrusted text. */
export async function visitBeacon(name: string): Promise<string | undefined> {
  const own = litHere.get(name);
  if (own || process.platform !== 'linux') return own?.();
  return new Promise((resolve) => {
    let answer: string | undefined;
    const visitor = connect(socketOf(name), () => {
      answer = '';
    });
    const timer = setTimeout(() => visitor.destroy(), ANSWER_WAIT_MS);
    visitor.setEncoding('utf8').on('data', (text: string) => {
      answer += text;
      if (visitor.bytesRead > MAX_ANSWER_BYTES) visitor.destroy();
    });
    visitor.on('error', () => undefined);
    visitor.on('close', () => {
      clearTimeout(timer);
      resolve(answer);
    });
  });
}
