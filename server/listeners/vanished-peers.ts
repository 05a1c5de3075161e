// Keepalive finds a peer that vanished while the link was idle. With a reply still unacknowledged, Linux sends no
// keepalives and retries for a quarter of an hour, so this watches its count of unanswered retries.
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

const CHECKS_PER_TIMEOUT = 4;
/** Fewer than this is ordinary packet loss. */
const MIN_RETRIES = 2;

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

/** How many checks in a row have found a peer not answering, and its retries at the last of them. */
interface Strikes {
  checks: number;
  retries: number;
}

function afterCheck(earlier: Strikes | undefined, retries: number): Strikes {
  if (retries < MIN_RETRIES) return { checks: 0, retries };
  // Fewer retries than before mean that the peer answered in between.
  if (!earlier || retries < earlier.retries) return { checks: 1, retries };
  return { checks: earlier.checks + 1, retries };
}

/**
 * Drops peers that no longer acknowledge, and returns a function that stops the watch.
 * A peer that is merely quiet or slow still acknowledges, and is left alone.
 */
export function watchForVanishedPeers(sockets: Set<Socket>, timeoutSeconds: number): () => void {
  const strikes = new WeakMap<Socket, Strikes>();
  const check = async (): Promise<void> => {
    const table = sockets.size > 0 ? await retriesByPorts() : undefined;
    for (const socket of sockets) {
      const retries = table?.get([socket.localPort, socket.remotePort].join()) ?? 0;
      const now = afterCheck(strikes.get(socket), retries);
      strikes.set(socket, now);
      if (now.checks >= CHECKS_PER_TIMEOUT) socket.destroy();
    }
  };
  const timer = setInterval(() => void check(), (timeoutSeconds * 1000) / CHECKS_PER_TIMEOUT).unref();
  return () => clearInterval(timer);
}
