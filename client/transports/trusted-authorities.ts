// Node trusts only its own list of authorities. Administrators put theirs into the system's.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';

/** Debian and Arch, Red Hat, SUSE, then Alpine, macOS and the BSDs. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
/** The names that `openssl rehash` makes. OpenSSL looks at no others in a folder. */
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;
const CERTIFICATE = /-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]+-----END (?:TRUSTED )?CERTIFICATE-----/g;

/** Parsing the lists takes tens of milliseconds, and a job may connect many times. */
let last: { text: string; context: SecureContext } | undefined;

/** Other programs pass over a list that they cannot read, so a leftover variable must not stop a backup. */
function textOrNothing(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

function textOfFile(path: string | undefined): string {
  return path ? textOrNothing(() => readFileSync(path, 'latin1')) : '';
}

function textOfFolder(folder: string): string {
  return textOrNothing(() => {
    const names = readdirSync(folder).filter((name) => HASHED_NAME.test(name));
    return names.map((name) => textOrNothing(() => readFileSync(join(folder, name), 'latin1'))).join('\n');
  });
}

/** Trusts the system's authorities, as OpenSSL finds them, beside those that Node trusts. */
export function usualAuthorities(): SecureContext {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE || SYSTEM_BUNDLES.find((path) => existsSync(path));
  const folders = SSL_CERT_DIR.split(delimiter).filter(Boolean);
  const text = [textOfFile(bundle), textOfFile(NODE_EXTRA_CA_CERTS), ...folders.map(textOfFolder)].join('\n');
  if (last?.text !== text) {
    // Passed one by one, so that a malformed certificate does not hide those after it.
    const certificates = text.match(CERTIFICATE) ?? [];
    last = { text, context: createSecureContext({ ca: [...rootCertificates, ...certificates] }) };
  }
  return last.context;
}
