import { setTimeout as sleep } from 'node:timers/promises';
import { rawTcp } from '../wire.js';

const PROBE = 'O/dev/null/tapewire/1\n0 O_RDONLY';

export function frame(letter, text = '', received = 0) {
  const head = Buffer.alloc(13, letter);
  head.writeUInt32BE(text.length, 1);
  head.writeBigUInt64BE(BigInt(received), 5);
  return Buffer.concat([head, Buffer.from(text, 'latin1')]);
}

/** Looks again and again, for something that another process or a timer will do. */
export async function until(isSo) {
  for (let waited = 0; !(await isSo()); waited += 20) {
    if (waited > 60_000) throw new Error(`it never came to pass that ${isSo}`);
    await sleep(20);
  }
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
  const { message } = await first.ask(`${PROBE}|O_RDONLY\n`);
  const [, id, secret] = /session=(\w+),(\w+),/.exec(message);
  first.send(frame('D', `${PROBE}\n${requests}`));
  const claim = async (changes = {}) => {
    const given = { token, secret, attempt: 1, ...changes };
    const wire = await logIn(given.token);
    return { wire, answer: await wire.ask(`j${id} ${given.secret} ${given.attempt}\n`) };
  };
  return { first, secret, claim, die: () => first.socket.destroy() };
}
