import { existsSync, readFileSync } from 'node:fs';
import ssh2 from 'ssh2';
import { replaceFile } from '../shared/system/durable-file.js';
import { usageError } from '../shared/system/errors.js';
import { refuseWeakKey } from './access/authorized-keys.js';

/** About one key in a thousand that ssh2 makes is one that it cannot read back. */
export function generateKeyPair(): { private: string; public: string } {
  for (;;) {
    const pair = ssh2.utils.generateKeyPairSync('ed25519');
    if (!(ssh2.utils.parseKey(pair.private) instanceof Error)) return pair;
  }
}

/**
 * Returns the private key, which is stored so that clients go on trusting it. PATH.pub is in the form of known_hosts.
 */
export async function ensureHostKey(path: string): Promise<Buffer> {
  if (!existsSync(path)) await replaceFile(path, generateKeyPair().private);
  const privateKey = readFileSync(path);
  const key = ssh2.utils.parseKey(privateKey);
  if (key instanceof Error || !key.isPrivateKey()) {
    throw usageError(`${path} is not a usable ssh host key; restore it, or delete it to get a new one`);
  }
  const weak = refuseWeakKey(key);
  if (weak) throw usageError(`the ssh host key ${path} cannot be used: ${weak.reason}`);
  const publicKey = `${key.type} ${key.getPublicSSH().toString('base64')}`;
  if (!existsSync(`${path}.pub`)) await replaceFile(`${path}.pub`, `${publicKey}\n`, 0o666);
  return privateKey;
}
