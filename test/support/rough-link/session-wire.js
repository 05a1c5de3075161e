import { rawTcp } from '../wire.js';

const PROBE = 'O/dev/null/tapewire/1\n0 ';
export const SESSION_FLAGS = 'O_RDONLY|O_RDONLY|O_RDONLY';
export const FRAME_HEAD_BYTES = 30;

/** A frame that confirms nothing. */
export function frame(letter, data = Buffer.alloc(0), position = 0) {
  const head = Buffer.alloc(FRAME_HEAD_BYTES);
  head.write(letter);
  head.writeUInt32BE(data.length, 2);
  head.writeBigUInt64BE(BigInt(position), 6);
  return Buffer.concat([head, data]);
}

export function plainBlock(text) {
  const head = Buffer.alloc(9, 'P');
  for (const at of [1, 5]) head.writeUInt32BE(text.length, at);
  return Buffer.concat([head, Buffer.from(text, 'latin1')]);
}

/**
 * A session of a client that follows docs/protocol.md and shares no code with ours. It sends `requests`, confirms no
 * reply, and never comes back by itself.
 */
export async function bareSession(server, token, requests) {
  const logIn = async (given) => {
    const wire = rawTcp(server.port('tcp'));
    await wire.ask(`T${given}\n`);
    return wire;
  };
  const first = await logIn(token);
  const { message } = await first.ask(`${PROBE}${SESSION_FLAGS}\n`);
  const [, id, secret] = /session=(\w+),(\w+),/.exec(message);
  const start = plainBlock(`${PROBE}O_RDONLY\n${requests}`);
  first.send(frame('D', start));
  const claim = async (changes = {}) => {
    const given = { token, secret, attempt: 1, join: false, ...changes };
    const wire = await logIn(given.token);
    return { wire, answer: await wire.ask(`j${id} ${given.secret} ${given.attempt}${given.join ? ' join' : ''}\n`) };
  };
  return { first, sent: start.length, secret, claim, die: () => first.socket.destroy() };
}
