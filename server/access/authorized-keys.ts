import { createPublicKey } from 'node:crypto';
import ssh2, { type ParsedKey } from 'ssh2';
import { refusal, success, type Refusal, type Result } from '../../shared/system/result.js';
import { counted } from '../../shared/text/counted.js';

interface AuthorizedKey {
  key: ParsedKey;
  comment: string;
}

/** Key options that only forbid what this server never does. */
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
const MIN_RSA_BITS = 2048;

export function refuseWeakKey(key: ParsedKey): Refusal | undefined {
  const advice = 'replace it with one from "ssh-keygen -t ed25519"';
  if (key.type === 'ssh-dss') return refusal(`it is a DSA key; ${advice}`);
  if (key.type !== 'ssh-rsa') return undefined;
  const bits = createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength ?? 0;
  return bits < MIN_RSA_BITS ? refusal(`it is an RSA key of only ${counted(bits, 'bit')}; ${advice}`) : undefined;
}

/** Refuses a line with an option that this server would not enforce. */
export function parseKeyLine(line: string): Result<AuthorizedKey> {
  const masked = line.replace(QUOTED, (quoted) => '_'.repeat(quoted.length));
  const options = KEY_TYPE.test(line) ? '' : masked.replace(/\s.*/s, '');
  const [type, blob, ...comment] = line.slice(options.length).trim().split(/\s+/);
  const key = ssh2.utils.parseKey(`${type} ${blob}`);
  if (key instanceof Error) {
    return refusal('it is not an ed25519, ECDSA or RSA public key; paste the one line of a .pub file');
  }
  const names = options === '' ? [] : options.split(',').map((option) => option.replace(/=.*/s, '').toLowerCase());
  const unenforced = names.find((name) => !ENFORCED_OPTIONS.includes(name));
  if (unenforced !== undefined) {
    return refusal(`Tapewire does not enforce its option "${unenforced}"; remove the option to use the key`);
  }
  return success({ key, comment: comment.join(' ') });
}

export function parseAuthorizedKeys(text: string, disabled: (line: number, reason: string) => void): AuthorizedKey[] {
  return text.split('\n').flatMap((raw, index) => {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) return [];
    const parsed = parseKeyLine(line);
    const checked = parsed.ok ? (refuseWeakKey(parsed.value.key) ?? parsed) : parsed;
    if (checked.ok) return [checked.value];
    disabled(index + 1, checked.reason);
    return [];
  });
}
