import { findProgram } from '../../shared/system/programs.js';
import type { Route } from '../route.js';
import type { Transport } from './transport.js';

/** Each transport is loaded only when it is used: `tapewire-rsh` starts once for every open. */
export async function connectTransport(route: Route): Promise<Transport> {
  if (route.scheme === 'tcp' || route.scheme === 'tls') return (await import('./tcp.js')).connectTcp(route);
  if (route.scheme === 'ws' || route.scheme === 'wss') return (await import('./websocket.js')).connectWebSocket(route);
  const useSystem = route.rshCommand || (!route.ssh && (route.sshCommand || findProgram('ssh')));
  return useSystem
    ? (await import('./system-ssh.js')).connectSystemSsh(route)
    : (await import('./builtin-ssh.js')).connectBuiltinSsh(route);
}
