import { createHmac } from 'node:crypto';

export interface KnownKey {
  type: string;
  blob: Buffer;
  revoked: boolean;
}

/** The name under which OpenSSH files a host's key. */
export function knownHostName(host: string, port: number): string {
  return port === 22 ? host.toLowerCase() : `[${host.toLowerCase()}]:${port}`;
}

function matchesPattern(pattern: string, name: string): boolean {
  const source = pattern
    .replace(/[.+^${}()|[\]\\]/g, '\\$&')
    .replace(/\*+/g, '.*')
    .replaceAll('?', '.');
  return new RegExp(`^${source}$`, 'i').test(name);
}

function matchesHosts(hosts: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|([^|]+)\|([^|]+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const patterns = hosts.split(',').filter((pattern) => matchesPattern(pattern.replace(/^!/, ''), name));
  return patterns.length > 0 && !patterns.some((pattern) => pattern.startsWith('!'));
}

/**
 * The keys that a known_hosts text lists for `name`.
 * Certificate authorities are left out: ssh2 cannot check certificates.
 */
export function knownKeysFor(text: string, name: string): KnownKey[] {
  return text.split('\n').flatMap((line) => {
    const words = line.trim().split(/\s+/);
    const marker = words[0]?.startsWith('@') ? words.shift() : undefined;
    const [hosts, type, blob] = words;
    if (!hosts || !type || !blob || hosts.startsWith('#')) return [];
    if (marker && marker !== '@revoked') return [];
    if (!matchesHosts(hosts, name)) return [];
    return [{ type, blob: Buffer.from(blob, 'base64'), revoked: marker === '@revoked' }];
  });
}

export function checkHostKey(known: KnownKey[], hostKey: Buffer): 'trusted' | 'revoked' | 'changed' | 'unknown' {
  const same = known.filter(({ blob }) => blob.equals(hostKey));
  if (same.length > 0) return same.some(({ revoked }) => revoked) ? 'revoked' : 'trusted';
  return known.some(({ revoked }) => !revoked) ? 'changed' : 'unknown';
}
