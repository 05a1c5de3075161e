import type { Algorithms, AuthContext } from 'ssh2';
import { HOST_KEY_ALGORITHMS } from '../../shared/link/ssh-host-keys.js';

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
  hmac: ['hmac-sha2-256-etm@openssh.com', 'hmac-sha2-512-etm@openssh.com', 'hmac-sha2-256', 'hmac-sha2-512'],
  serverHostKey: HOST_KEY_ALGORITHMS,
  compress: ['none'],
};

/** ssh2 names a hash only for RSA with SHA-2. */
export function signsWithSha1(context: AuthContext): boolean {
  return context.method === 'publickey' && context.key.algo === 'ssh-rsa' && context.hashAlgo === undefined;
}
