import { isStoreUrl, parseStoredTapeUrl } from '../shared/device/store-url.js';
import { usageError } from '../shared/system/errors.js';
import { decodeName, encodeName } from '../shared/text/names.js';

const SCHEMES = ['ssh', 'tcp', 'tls', 'ws', 'wss'] as const;
export type Scheme = (typeof SCHEMES)[number];

/** A server. Without a scheme, the settings decide how it is reached. */
export interface Remote {
  scheme?: Scheme | undefined;
  user?: string | undefined;
  host: string;
  port?: number | undefined;
}

export interface Address {
  remote?: Remote;
  /** Set if the path is the URL of a tape in a bucket. */
  inBucket?: true;
  path: string;
}

const URL_FORM = /^([a-z][a-z\d+.-]*):\/\/([^/]*)(.*)$/is;
const AUTHORITY = /^(?:(.*)@)?(?:\[([^\]]+)\]|([^:[\]]+))(?::(\d{1,5}))?$/s;
const HOST_AND_PATH = /^(?:([^/:]*)@)?(?:\[([\da-f:.]+(?:%[\w.-]+)?)\]|([^/:@]+)):(.*)$/is;

/** Refuses a host or user name that ssh or a shell could misread, such as one that starts with a dash. */
export function checkedRemote(remote: Remote): Remote {
  for (const [what, name] of [
    ['host', remote.host],
    ['user', remote.user],
  ] as const) {
    if (name !== undefined && /^-|^$|[\s\p{Cc}'"`;|&<>(){}]|\$./u.test(name)) {
      throw usageError(
        `"${name}" cannot be a ${what} name; for a local file with a colon in its name, put ./ in front`,
      );
    }
  }
  return remote;
}

function percentDecoded(text: string): string {
  const bytes = encodeName(text)
    .toString('latin1')
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return decodeName(Buffer.from(bytes, 'latin1'));
}

function schemeNamed(schemeText: string): Scheme {
  const scheme = SCHEMES.find((known) => known === schemeText.toLowerCase());
  if (scheme) return scheme;
  const choices = SCHEMES.map((known) => `${known}://`).join(', ');
  throw usageError(`there is no transport "${schemeText}"; use one of ${choices}`);
}

function isUsablePort(port: string | undefined): boolean {
  return port === undefined || (Number(port) > 0 && Number(port) <= 65535);
}

function parseUrl(text: string): { remote: Remote; path: string } | undefined {
  const [, schemeText, authority = '', path = ''] = URL_FORM.exec(text) ?? [];
  if (schemeText === undefined) return undefined;
  const scheme = schemeNamed(schemeText);
  const [, user, bracketed, plain, port] = AUTHORITY.exec(authority) ?? [];
  if (user !== undefined && (scheme !== 'ssh' || user.includes(':'))) {
    throw usageError('an address must contain no token or password; set TAPEWIRE_TOKEN_FILE, or use an ssh key');
  }
  const host = bracketed ?? plain;
  if (!host || !isUsablePort(port)) {
    throw usageError(`"${text}" has no usable host and port; write ${scheme}://HOST:PORT/dev/rmt0`);
  }
  const remote = checkedRemote({
    scheme,
    user: user ? percentDecoded(user) : undefined,
    host,
    port: port ? Number(port) : undefined,
  });
  return { remote, path: percentDecoded(scheme === 'ssh' ? path.replace(/^\/~\//, '') : path) };
}

function bucketAddress(text: string): Address {
  parseStoredTapeUrl(text);
  return { inBucket: true, path: text };
}

export function parseAddress(text: string, forceLocal = false): Address {
  if (text === '') throw usageError('the address is empty; name a file, a drive or host:path');
  if (forceLocal) return { path: text };
  if (isStoreUrl(text)) return bucketAddress(text);
  const url = parseUrl(text);
  if (url && url.path.length > 0 && url.path !== '/') return url;
  const [, user, bracketed, plain, path] = HOST_AND_PATH.exec(text) ?? [];
  if (url || path === '') throw usageError(`"${text}" names no device; add one, such as /dev/rmt0`);
  const host = bracketed ?? plain;
  if (host === undefined || path === undefined) return { path: text };
  return { remote: checkedRemote({ user: user || undefined, host }), path };
}

/** Whether the address is a path on this machine. */
export function isLocalPath(address: string, forceLocal?: boolean): boolean {
  const { remote, inBucket } = parseAddress(address, forceLocal);
  return !remote && !inBucket;
}

/** Reads a URL that names a server alone. `source` says where it was set. */
export function parseServerUrl(text: string, source: string): Remote {
  const url = parseUrl(text.trim());
  if (!url || !['', '/'].includes(url.path)) {
    throw usageError(`${source} must be a URL with no path, such as tcp://127.0.0.1:7420`);
  }
  return url.remote;
}

/** rmt cannot say what kind of file it has opened, so a remote device is known by its name. */
export function isDeviceName(path: string): boolean {
  return /^\/dev\/(?!shm\/|fd\/)/.test(path);
}
