import type { Algorithms } from 'ssh2';

export const ALGORITHMS: Algorithms = {
  // ssh2 would also offer a group exchange, which it can do only as a client.
  kex: [
    'curve25519-sha256@libssh.org',
    'curve25519-sha256',
    'ecdh-sha2-nistp256',
    'ecdh-sha2-nistp384',
    'ecdh-sha2-nistp521',
    'diffie-hellman-group14-sha256',
    'diffie-hellman-group15-sha512',
    'diffie-hellman-group16-sha512',
    'diffie-hellman-group17-sha512',
    'diffie-hellman-group18-sha512',
  ],
  // ssh2 runs ChaCha20, which OpenSSH prefers, at a fraction of the speed of AES.
  cipher: ['aes128-gcm@openssh.com', 'aes256-gcm@openssh.com', 'aes128-ctr', 'aes256-ctr'],
  compress: ['none'],
};

/** Why a login's signature is weak, and the cure. ssh2 names a hash only for RSA with SHA-2. */
export function weaknessOfSignature(keyType: string, hash: string | undefined): string | undefined {
  if (keyType === 'ssh-dss') return 'the key is DSA, which signs with SHA-1; replace it with an ed25519 key';
  const isSha1 = keyType === 'ssh-rsa' && hash === undefined;
  return isSha1 ? 'the client signed with SHA-1; update its ssh, or give it an ed25519 key' : undefined;
}
