// A TCP relay on loopback that delays each direction by half a round trip. As a program: PORT MILLISECONDS.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';

/** What a long, fat link holds before it pushes back. */
const IN_FLIGHT_BYTES = 64 << 20;

function carry(from, to, delay, mayPass) {
  const queue = [];
  let queued = 0;
  let timer;
  const release = () => {
    timer = undefined;
    to.cork();
    while (queue.length > 0 && queue[0].due <= performance.now() + 0.5) {
      const { chunk } = queue.shift();
      queued -= chunk?.length ?? 0;
      if (chunk) to.write(chunk);
      else to.end();
    }
    to.uncork();
    regulate();
  };
  const regulate = () => {
    if (queued + to.writableLength > IN_FLIGHT_BYTES) from.pause();
    else from.resume();
    if (queue.length > 0) timer ??= setTimeout(release, Math.max(0, queue[0].due - performance.now()));
  };
  const add = (chunk) => {
    if (chunk && !mayPass(chunk.length)) return;
    queue.push({ chunk, due: performance.now() + delay });
    queued += chunk?.length ?? 0;
    regulate();
  };
  from
    .on('data', add)
    .on('end', add)
    .on('error', () => setTimeout(() => to.destroy(), delay + 5));
  to.on('drain', regulate);
}

/** After `cutAfter` bytes, counted both ways, it calls `onCut`, or else drops every connection for good. */
export async function delayRelay(port, roundTrip, { cutAfter = Infinity, onCut } = {}) {
  const sockets = new Set();
  const close = () => {
    server.close();
    for (const socket of sockets) socket.resetAndDestroy();
  };
  const cut = onCut ?? close;
  let bytesLeft = cutAfter;
  const mayPass = (bytes) => {
    if (bytesLeft >= 0) {
      bytesLeft -= bytes;
      if (bytesLeft < 0) cut();
    }
    return bytesLeft >= 0 || onCut !== undefined;
  };
  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer(options, (near) => {
    const far = connect({ ...options, port, host: '127.0.0.1' });
    for (const socket of [near, far]) sockets.add(socket.on('close', () => sockets.delete(socket)));
    carry(near, far, roundTrip / 2, mayPass);
    carry(far, near, roundTrip / 2, mayPass);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, close };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [port, roundTrip] = process.argv.slice(2).map(Number);
  const relay = await delayRelay(port, roundTrip);
  console.log(`port ${relay.port}`);
}
