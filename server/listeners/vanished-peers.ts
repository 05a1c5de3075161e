// Keepalive finds a peer that vanished while the link was idle. With a reply still unacknowledged, Linux sends no
// keepalives and retries for a quarter of an hour, so this watches its count of unanswered retries.
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

const CHECKS_PER_TIMEOUT = 4;
/** Fewer than this is ordinary packet loss. */
const LEAST_RETRIES = 2;

/** The most unanswered retries by pair of ports. A pair that is not unique counts as its healthiest connection. */
async function retriesByPorts(): Promise<Map<string, number>> {
  const retries = new Map<string, number>();
  for (const table of ['/proc/net/tcp', '/proc/net/tcp6']) {
    for (const line of (await readFile(table, 'latin1').catch(() => '')).split('\n').slice(1, -1)) {
      const [, local = '', remote = '', , , , retransmits = '0', , probes] = line.trim().split(/\s+/);
      const ports = [local, remote].map((address) => parseInt(address.slice(-4), 16)).join();
      retries.set(ports, Math.min(retries.get(ports) ?? Infinity, Math.max(parseInt(retransmits, 16), Number(probes))));
    }
  }
  return retries;
}

/** Gives the function that stops the watch. A peer that is merely quiet or slow still acknowledges, and is left alone. */
export function watchForVanishedPeers(sockets: Set<Socket>, timeoutSeconds: number): () => void {
  const strikes = new WeakMap<Socket, { checks: number; retries: number }>();
  const check = async (): Promise<void> => {
    const table = sockets.size > 0 ? await retriesByPorts() : undefined;
    for (const socket of sockets) {
      const retries = table?.get([socket.localPort, socket.remotePort].join()) ?? 0;
      const earlier = strikes.get(socket) ?? { checks: 0, retries: 0 };
      const checks = retries < LEAST_RETRIES ? 0 : retries < earlier.retries ? 1 : earlier.checks + 1;
      strikes.set(socket, { checks, retries });
      if (checks >= CHECKS_PER_TIMEOUT) socket.destroy();
    }
  };
  const timer = setInterval(() => void check(), (timeoutSeconds * 1000) / CHECKS_PER_TIMEOUT).unref();
  return () => clearInterval(timer);
}
