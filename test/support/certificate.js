import { succeed, tempPath } from './programs.js';

/** A certificate that is signed by itself, and names only 127.0.0.1. */
export async function selfSigned() {
  const certFile = tempPath('cert');
  const keyFile = tempPath('key');
  const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1'.split(' ');
  await succeed('openssl', [...request, '-out', certFile, '-keyout', keyFile]);
  return { certFile, keyFile };
}
