// The public keys that a backup is encrypted to.
import { randomBytes } from 'node:crypto';
import { attempt, usageError } from '../../shared/system/errors.js';
import { ageCipher, ageHeaderIn, NONCE_BYTES, type ChunkCipher } from './chunk-cipher.js';

/** With more, the header of an archive might not fit in its first segment. */
export const MAX_RECIPIENTS = 32;

/** The digits of Bech32 lack the 1, so this leaves out the recipients of age's plugins, whose keys we cannot use. */
const RECIPIENT = /^age1(pq1)?[02-9a-z]+$/;

/** No message repeats the text, since that may be a private key. */
export function parseRecipient(text: string): string {
  const recipient = text.trim();
  if (RECIPIENT.test(recipient)) return recipient;
  if (/AGE-SECRET-KEY/i.test(text)) {
    throw usageError('this is a private key, which must stay out of the plan; give its public key, "age1…"');
  }
  throw usageError(
    'expected a public key such as "tapewire key create" prints; ssh keys and plugins are not supported',
  );
}

/** Throws if a recipient's checksum shows that it was mistyped. */
export async function checkRecipients(recipients: string[]): Promise<void> {
  const { Encrypter } = await import('age-encryption');
  for (const recipient of recipients) {
    const isValid = attempt(() => {
      new Encrypter().addRecipient(recipient);
      return true;
    });
    if (!isValid) throw usageError(`encrypt-to: ${recipient} is mistyped or cut short; copy it again`);
  }
}

/** Starts an age file with a new key. */
export async function newCipher(recipients: string[]): Promise<ChunkCipher> {
  const { Encrypter } = await import('age-encryption');
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  // The package shows the file's key only to recipients. This one adds nothing to the header.
  const fileKeys: Uint8Array[] = [];
  encrypter.addRecipient({
    wrapFileKey(fileKey) {
      fileKeys.push(fileKey);
      return [];
    },
  });
  const header = ageHeaderIn(Buffer.from(await encrypter.encrypt('')))!;
  // The package has used its own nonce for the empty payload.
  randomBytes(NONCE_BYTES).copy(header, header.length - NONCE_BYTES);
  return ageCipher(header, fileKeys[0]!);
}
