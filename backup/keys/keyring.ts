// The private keys of one job. The key file is read only when a key is first needed, and only once.
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { ageCipher, NONCE_BYTES, type ChunkCipher } from './chunk-cipher.js';
import { readKeyFile, type AskForPassphrase, type PrivateKey } from './key-file.js';

export const KEY_ADVICE = 'pass the file with its private key in --key-file';

export class Keyring {
  private keys: Promise<PrivateKey[]> | undefined;

  constructor(
    readonly file: string | undefined,
    private readonly ask?: AskForPassphrase,
    /** Whether the file is only the plan's default, and was not asked for. */
    readonly isFromPlan = false,
  ) {}

  /** Throws `ERR_KEY` if there is no key file, or it cannot be used. */
  async load(): Promise<PrivateKey[]> {
    if (this.file === undefined) throw new TapeError('ERR_KEY', `the backup is encrypted; ${KEY_ADVICE}`);
    this.keys ??= readKeyFile(this.file, this.ask);
    return this.keys;
  }

  /** Throws `ERR_KEY` unless one of the keys opens the age header, which has to be free of damage. */
  async cipherFor(header: Buffer): Promise<ChunkCipher> {
    const keys = await this.load();
    const { Decrypter } = await import('age-encryption');
    const decrypter = new Decrypter();
    for (const { identity } of keys) decrypter.addIdentity(identity);
    const fileKey = await decrypter.decryptHeader(header.subarray(0, -NONCE_BYTES)).catch((error: unknown) => {
      if (!reasonOf(error).startsWith('no identity matched')) {
        throw new TapeError('ERR_HURT', `its age header has been changed (${reasonOf(error)})`);
      }
      throw new TapeError('ERR_KEY', `the backup is encrypted to another key than that in ${this.file}`);
    });
    return ageCipher(header, fileKey);
  }
}
