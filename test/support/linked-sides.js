// The two ends of a session's link in one process, over connections that deliver only when a test says so.
import { CompressingLink } from '../../dist/session/compression/compressing-link.js';
import { ResumableLink } from '../../dist/session/resumable/resumable-link.js';

const NEVER = { beatMs: 1e9, silenceMs: 1e9 };

/** One end of a connection. What it sends waits in `outbox`. */
export function connectionEnd() {
  const end = { outbox: [], sentBytes: 0, pause() {}, resume() {}, end() {}, destroy() {} };
  end.start = (receiver) => Object.assign(end, { receiver });
  end.send = (parts) => {
    end.outbox.push(Buffer.concat(parts));
    end.sentBytes += end.outbox.at(-1).length;
  };
  return end;
}

/** Returns whether there was anything to deliver. */
export function deliver(from, to, count = Infinity) {
  const all = Buffer.concat(from.outbox);
  const chunk = all.subarray(0, Math.min(count, all.length));
  from.outbox = chunk.length < all.length ? [all.subarray(chunk.length)] : [];
  if (chunk.length > 0) to.receiver.data(chunk);
  return chunk.length > 0;
}

export function side(limits = {}) {
  const seen = { sent: [], received: [], failures: [], losses: [], ends: [] };
  const keeper = { lost: (reason) => seen.losses.push(reason), silent() {}, heard() {}, peerLeft() {} };
  const resumable = new ResumableLink(keeper, { ...NEVER, ...limits });
  const link = new CompressingLink(resumable);
  link.start({
    data: (piece) => seen.received.push(Buffer.from(piece)),
    end: () => seen.ends.push(Buffer.concat(seen.received).length),
    broken: (error) => seen.failures.push(error),
  });
  const send = (parts) => {
    seen.sent.push(Buffer.concat(parts));
    return link.send(parts);
  };
  return { resumable, link, send, ...seen };
}

/** `connect` takes the place of all connections, and `join` adds one. Each gives the client's end and the server's. */
export function linkedSides() {
  const client = side({ mayKeepChunks: true });
  const server = side();
  const connections = [];
  const add = (how, stage) => {
    const ends = [connectionEnd(), connectionEnd()];
    const number = connections.length;
    connections.push(ends);
    server.resumable[how](ends[1], { number, stage: 'following' });
    client.resumable[how](ends[0], { number, stage });
    return ends;
  };
  const deliverAll = () => {
    const ways = connections.flatMap((ends) => [ends, ends.toReversed()]);
    while (ways.filter((ends) => deliver(...ends)).length > 0);
  };
  const isWhole = (from, to) => Buffer.concat(to.received).equals(Buffer.concat(from.sent));
  return {
    client,
    server,
    connections,
    connect: () => add('attach', 'leading'),
    join: () => add('join', 'in-step'),
    deliverAll,
    allHasArrived: () => isWhole(client, server) && isWhole(server, client),
  };
}
