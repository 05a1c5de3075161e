// A name in Linux's abstract socket space is seen by other processes and vanishes with its owner.
// On other systems, a beacon is seen only by the process that has lit it.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { hasCode } from '../shared/system/errors.js';

const MAX_ANSWER_BYTES = 4096;
const ANSWER_WAIT_MS = 1000;
/** A socket's name has about 100 bytes. */
const LONGEST_NAME = 80;

const litHere = new Map<string, () => string>();

function socketOf(name: string): string {
  if (Buffer.byteLength(name) <= LONGEST_NAME) return `\0tapewire-${name}`;
  // Loading it would slow every start of `tapewire-rmt`.
  const { createHash } = process.getBuiltinModule('node:crypto');
  return `\0tapewire-${createHash('sha256').update(name).digest('hex')}`;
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

/** Lights a beacon that is not yet lit, and gives the function that puts it out. Undefined if somebody else has it. */
export async function claimBeacon(name: string): Promise<(() => void) | undefined> {
  if (litHere.has(name)) return undefined;
  litHere.set(name, () => '');
  const server = createServer((visitor) => visitor.destroy()).unref();
  const putOut = (): void => {
    litHere.delete(name);
    server.close();
  };
  if (process.platform !== 'linux') return putOut;
  try {
    await once(server.listen({ path: socketOf(name), exclusive: true }), 'listening');
    return putOut;
  } catch (error) {
    putOut();
    if (hasCode(error, 'EADDRINUSE')) return undefined;
    throw error;
  }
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
