import { createPublicKey } from 'node:crypto';
import ssh2, { type ParsedKey } from 'ssh2';
import { counted } from '../../shared/text/counted.js';

interface AuthorizedKey {
  key: ParsedKey;
  comment: string;
}

/** These forbid things that this server never does. */
const ENFORCED_OPTIONS = [
  'restrict',
  'no-pty',
  'no-port-forwarding',
  'no-agent-forwarding',
  'no-x11-forwarding',
  'no-user-rc',
];
const KEY_TYPE = /^(?:ssh-|ecdsa-|sk-)\S+\s/;
const QUOTED = /"(?:\\.|[^"\\])*"/g;
const LEAST_RSA_BITS = 2048;

/** Why a key is too weak to be used. */
export function weaknessOf(key: ParsedKey): string | undefined {
  const cure = 'replace it with one from "ssh-keygen -t ed25519"';
  if (key.type === 'ssh-dss') return `it is a DSA key; ${cure}`;
  if (key.type !== 'ssh-rsa') return undefined;
  const bits = createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength ?? 0;
  return bits < LEAST_RSA_BITS ? `it is an RSA key of only ${counted(bits, 'bit')}; ${cure}` : undefined;
}

/** Gives the key, or the reason why it may not log in. */
export function parseKeyLine(line: string): AuthorizedKey | string {
  const masked = line.replace(QUOTED, (quoted) => '_'.repeat(quoted.length));
  const options = KEY_TYPE.test(line) ? '' : masked.replace(/\s.*/s, '');
  const [type, blob, ...comment] = line.slice(options.length).trim().split(/\s+/);
  const key = ssh2.utils.parseKey(`${type} ${blob}`);
  if (key instanceof Error) return 'it is not an ed25519, ECDSA or RSA public key; paste the one line of a .pub file';
  const names = options === '' ? [] : options.split(',').map((option) => option.replace(/=.*/s, '').toLowerCase());
  const unenforced = names.find((name) => !ENFORCED_OPTIONS.includes(name));
  if (unenforced !== undefined) {
    return `Tapewire does not enforce its option "${unenforced}"; remove the option to use the key`;
  }
  return { key, comment: comment.join(' ') };
}

export function parseAuthorizedKeys(text: string, disabled: (line: number, reason: string) => void): AuthorizedKey[] {
  return text.split('\n').flatMap((raw, index) => {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) return [];
    const parsed = parseKeyLine(line);
    const objection = typeof parsed === 'string' ? parsed : weaknessOf(parsed.key);
    if (objection === undefined) return [parsed as AuthorizedKey];
    disabled(index + 1, objection);
    return [];
  });
}
