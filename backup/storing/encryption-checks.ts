// Checks, before anything is written, that a run will be encrypted as the user means it to be.
import { TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { requireZstd } from '../frames/frame.js';
import { isKeyOfOthers } from '../keys/key-file.js';
import { checkRecipients } from '../keys/recipients.js';
import type { Plan } from '../plan/plan.js';

export interface EncryptionOptions {
  /** Confirms that backups are to be in clear from now on. */
  stopEncrypting?: boolean | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

/** A key file that is absent tonight does not keep a backup from being made. */
async function warnOfOtherKey({ keyFile, encryptTo = [] }: Plan, { onNotice }: EncryptionOptions): Promise<void> {
  if (keyFile === undefined || !(await isKeyOfOthers(keyFile, encryptTo))) return;
  onNotice?.(`warning: the key-file ${keyFile} will not open this backup, as encrypt-to lacks its public key`);
}

export async function checkEncryption(plan: Plan, catalog: Catalog, options: EncryptionOptions): Promise<void> {
  if (plan.compress) requireZstd();
  if (plan.encryptTo) {
    await checkRecipients(plan.encryptTo);
    return warnOfOtherKey(plan, options);
  }
  const latest = catalog.runs.at(-1);
  const encrypted = catalog.locked.after(latest).at(-1) ?? (latest?.recipients && latest.id);
  if (!encrypted || options.stopEncrypting) return;
  const next = 'put it back, or pass --stop-encrypting to let anyone read the tapes from now on';
  const reason = `the last backup, ${encrypted}, was encrypted, and the plan has no encrypt-to; ${next}`;
  throw new TapeError('ERR_KEY', `${reason}. Nothing was written`);
}
