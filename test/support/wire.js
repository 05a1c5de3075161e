import { spawn } from 'node:child_process';
import { connect } from 'node:net';

/** A bare rmt client that shares no code with ours. `ask` gives `{ok, data}` or `{errno, message}`. */
function rawClient(input, output) {
  let received = Buffer.alloc(0);
  let ended = false;
  let wake = () => {};
  input.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
    wake();
  });
  const closed = new Promise((resolve) => input.on('close', resolve)).then(() => {
    ended = true;
    wake();
  });
  for (const stream of [input, output]) stream.on('error', () => {});
  const waitUntil = async (hasArrived) => {
    while (!hasArrived()) {
      if (ended) throw new Error(`the server hung up after "${received}"`);
      await new Promise((resolve) => {
        wake = resolve;
      });
    }
  };
  const take = async (count) => {
    await waitUntil(() => received.length >= count);
    const taken = received.subarray(0, count);
    received = received.subarray(count);
    return taken;
  };
  const line = async () => {
    await waitUntil(() => received.includes('\n'));
    const bytes = await take(received.indexOf('\n') + 1);
    return bytes.toString().slice(0, -1);
  };
  const reply = async (withData) => {
    const head = await line();
    const number = Number(head.slice(1));
    if (head.startsWith('E')) return { errno: number, message: await line() };
    return withData ? { ok: number, data: await take(number) } : { ok: number };
  };
  const ask = (request, data = Buffer.alloc(0)) => {
    output.write(Buffer.concat([Buffer.from(request), data]));
    return reply(/^[RS]/.test(request));
  };
  const end = () => {
    output.end();
    return closed;
  };
  return { ask, reply, closed, end, send: (bytes) => output.write(bytes) };
}

export function rawTcp(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  return { ...rawClient(socket, socket), socket };
}

export function rawProgram(program, parameters = [], options = {}) {
  const child = spawn(program, parameters, { stdio: ['pipe', 'pipe', 'ignore'], ...options });
  return { ...rawClient(child.stdout, child.stdin), child };
}
