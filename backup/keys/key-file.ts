// Files of private keys, as age-keygen writes them. `age -p` may have guarded one with a passphrase.
import { createReadStream, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { writeNewFile } from '../../shared/system/durable-file.js';
import { attempt, codeOf, hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';

/** Resolves to undefined if there is nobody to ask. */
export type AskForPassphrase = (keyFile: string) => string | undefined | Promise<string | undefined>;

export interface PrivateKey {
  identity: string;
  recipient: string;
}

const MAX_BYTES = MIB;
const AGE_START = 'age-encryption.org/';
const ARMOR_START = '-----BEGIN AGE ENCRYPTED FILE-----';

const unusable = (path: string, reason: string): TapeError =>
  new TapeError('ERR_KEY', `the key file ${path} ${reason}`);

/** The file may be a pipe, which has no size. */
async function readBytes(path: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch((error: unknown) => {
    // The message may go to a log, so it must not repeat such a path.
    if (/AGE-SECRET-KEY-/i.test(path)) {
      throw new TapeError('ERR_KEY', 'a private key stands in place of its file; save it in a file, and give the path');
    }
    throw unusable(path, `cannot be read: ${reasonOf(error)}; check the path`);
  });
  if (bytes.length > MAX_BYTES) throw unusable(path, 'is far too large to be one; check the path');
  return bytes;
}

async function unguarded(path: string, guarded: Uint8Array, ask: AskForPassphrase | undefined): Promise<Uint8Array> {
  if (!Buffer.from(guarded).includes('\n-> scrypt ')) {
    throw unusable(path, 'is encrypted to another key; decrypt it with age first');
  }
  const passphrase = await ask?.(path);
  if (passphrase === undefined) throw unusable(path, 'is guarded by a passphrase, and none was given');
  const { Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  decrypter.addPassphrase(passphrase);
  return decrypter.decrypt(guarded).catch((error: unknown) => {
    const isWrong = reasonOf(error).startsWith('no identity matched');
    throw unusable(path, isWrong ? 'does not open with this passphrase' : 'is damaged; use another copy');
  });
}

async function plainContentOf(path: string, ask: AskForPassphrase | undefined): Promise<Uint8Array> {
  const bytes = await readBytes(path);
  const text = new TextDecoder().decode(bytes).trim();
  if (text.startsWith(AGE_START)) return unguarded(path, bytes, ask);
  if (!text.startsWith(ARMOR_START)) return bytes;
  const { armor } = await import('age-encryption');
  const guarded = attempt(() => armor.decode(text.replace(/\s*[\r\n]\s*/g, '\n')));
  if (!guarded) throw unusable(path, 'is damaged; use another copy');
  return unguarded(path, guarded, ask);
}

/** No message repeats a line, since that may be most of a key. */
function describeBadLine(line: string): string {
  if (/[\0\ufffd]/.test(line)) return 'is not UTF-8 text; save it as UTF-8';
  if (line.startsWith('age1')) return 'is a public key; give the file that "tapewire key create" made';
  if (/^AGE-SECRET-KEY/i.test(line)) return 'is a key that is mistyped or cut short';
  return 'is no private key of age, which starts with AGE-SECRET-KEY-; ssh keys and plugins are not supported';
}

export async function readKeyFile(path: string, ask?: AskForPassphrase): Promise<PrivateKey[]> {
  const lines = new TextDecoder().decode(await plainContentOf(path, ask)).split(/\r\n?|\n/);
  const { identityToRecipient } = await import('age-encryption');
  const keys: PrivateKey[] = [];
  for (const [index, line] of lines.map((text) => text.trim()).entries()) {
    if (line === '' || line.startsWith('#')) continue;
    // A key that is typed from paper may come in either case, and in groups.
    const identity = line.replace(/\s/g, '').toUpperCase();
    const recipient = await identityToRecipient(identity).catch(() => {
      throw unusable(path, `cannot be used: line ${index + 1} ${describeBadLine(line)}`);
    });
    keys.push({ identity, recipient });
  }
  if (keys.length === 0) throw unusable(path, 'has no key in it');
  return keys;
}

/** Whether the file is known to open nothing of these recipients. A pipe is left alone, since it might never end. */
export async function isKeyOfOthers(path: string, recipients: string[]): Promise<boolean> {
  const keys = attempt(() => statSync(path).isFile()) ? await readKeyFile(path).catch(() => undefined) : undefined;
  return keys?.every(({ recipient }) => !recipients.includes(recipient)) ?? false;
}

async function guard(text: string, passphrase: string): Promise<string> {
  const { armor, Encrypter } = await import('age-encryption');
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  return armor.encode(await encrypter.encrypt(text));
}

/** Returns the new key's recipient, once the file is on the disk. Never replaces a file. */
export async function createKeyFile(path: string, passphrase?: string): Promise<string> {
  const { generateX25519Identity, identityToRecipient } = await import('age-encryption');
  const identity = await generateX25519Identity();
  const recipient = await identityToRecipient(identity);
  const text = `# created: ${new Date().toISOString()}\n# public key: ${recipient}\n${identity}\n`;
  await writeNewFile(path, passphrase === undefined ? text : await guard(text, passphrase)).catch((error: unknown) => {
    const reason = hasCode(error, 'EEXIST')
      ? 'it exists, and may be the only key to some backups; choose another name'
      : reasonOf(error);
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot make ${path}: ${reason}`);
  });
  return recipient;
}
