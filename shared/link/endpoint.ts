import { usageError } from '../system/errors.js';

export interface Endpoint {
  host: string;
  port: number;
}

export const DEFAULT_PORTS = { tcp: 7420, tls: 7421, ssh: 7422, http: 7480, https: 7443 } as const;

/** Reads `HOST:PORT` or `[::1]:PORT`. A port alone means loopback. */
export function parseEndpoint(text: string, what: string): Endpoint {
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.%\w]+)\]|([^\s:[\]/]*)):)?(\d{1,5})$/i.exec(text.trim()) ?? [];
  if (port === undefined || Number(port) > 65535) {
    throw usageError(`${what} takes HOST:PORT, such as 127.0.0.1:7420, not "${text}"`);
  }
  return { host: bracketed ?? (plain || '127.0.0.1'), port: Number(port) };
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
