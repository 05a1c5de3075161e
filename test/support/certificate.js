import { succeed, tempPath } from './programs.js';

/** A certificate that is signed by itself, and names only that address. */
export async function selfSigned(address = '127.0.0.1') {
  const certFile = tempPath('cert');
  const keyFile = tempPath('key');
  const request = `req -x509 -newkey ed25519 -nodes -subj /CN=t -addext subjectAltName=IP:${address}`.split(' ');
  await succeed('openssl', [...request, '-out', certFile, '-keyout', keyFile]);
  return { certFile, keyFile };
}
