// What another host has stored lies under a top folder of its own, such as `db1:`, on the tape and in the catalog.
// Even a stock tar therefore keeps hosts apart.
import { posix } from 'node:path';
import { parseAddress, type Remote } from '../../client/address.js';
import { usageError } from '../../shared/system/errors.js';

export interface HostFolder {
  /** The ssh address of the host. */
  remote: Remote;
  /** The host's name in the catalog. The user is left out, since it may change. */
  host: string;
  path: string;
}

const HOST_IN_FRONT = /^([^/]+):(?:\/|$)/;

/** Returns the host that a folder, a pattern or a stored name starts with. */
export function hostOf(text: string | null): string | undefined {
  return HOST_IN_FRONT.exec(text ?? '')?.[1];
}

export function isOnAnotherHost(text: string): boolean {
  return /^[^/]+:\//.test(text);
}

/** Returns undefined for a folder of this machine. */
export function parseHostFolder(text: string): HostFolder | undefined {
  if (!isOnAnotherHost(text)) return undefined;
  const { remote, path } = parseAddress(text);
  if (!remote || !path.startsWith('/') || path.includes('\0')) {
    throw usageError(`write "${text}" as HOST:/PATH, or with ./ in front if it is on this machine`);
  }
  if ((remote.scheme ?? 'ssh') !== 'ssh') {
    throw usageError('another host is reached only through ssh; write HOST:/PATH');
  }
  const host = remote.port === undefined ? remote.host : `${remote.host}+${remote.port}`;
  return { remote: { ...remote, scheme: 'ssh' }, host: host.toLowerCase(), path: posix.resolve(path) };
}

/** Returns the folder's name in the catalog: HOST:/PATH. */
export function nameOfFolder({ host, path }: Pick<HostFolder, 'host' | 'path'>): string {
  return `${host}:${path}`;
}

/** Converts a stored name to an absolute path on its own host. */
export function pathOnHost(name: string, host: string | undefined): string {
  if (host === undefined) return `/${name}`;
  return name.slice(host.length + 1) || '/';
}

/** Converts a stored name to the form that users type. */
export function shownName(name: string): string {
  const host = hostOf(name);
  const path = pathOnHost(name, host);
  return host === undefined ? path : nameOfFolder({ host, path });
}

/** Converts a host that a user has typed to its name in the catalog. */
export function canonicalHost(typed: string): string {
  return typed.toLowerCase().replace(/^.*@/, '');
}

/** Returns the patterns that apply to one host's paths. A pattern that starts with a host applies to it alone. */
export function patternsFor(host: string | undefined, patterns: string[]): string[] {
  if (host === undefined) return patterns;
  return patterns.flatMap((pattern) => {
    const named = hostOf(pattern);
    if (named === undefined) return pattern;
    return canonicalHost(named) === host ? pathOnHost(pattern, named) : [];
  });
}
