import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Keyring } from '../keys/keyring.js';
import type { RestorePlan } from './restore-plan.js';

/**
 * Throws `ERR_KEY` if a restore could open none of its archives, before a tape is asked for or a folder is made. If the
 * key opens only some, the files of the others are reported one by one.
 */
export async function requireKey({ steps }: RestorePlan, keyring: Keyring): Promise<void> {
  const headers = steps.map(({ part }) => part.archive.framing?.ageHeader);
  if (headers.every((header) => header === undefined)) return;
  if (keyring.file !== undefined) await keyring.load();
  let refusal: TapeError | undefined;
  for (const [index, header] of headers.entries()) {
    try {
      if (header !== undefined) await keyring.cipherFor(Buffer.from(header, 'base64'));
      return;
    } catch (error) {
      if (!(error instanceof TapeError) || !hasCode(error, 'ERR_KEY')) throw error;
      const recipients = steps[index]?.part.run.recipients ?? [];
      const wanted = recipients.length > 0 ? ` (it is for ${recipients.join(', ')})` : '';
      refusal = new TapeError('ERR_KEY', error.reason + wanted);
    }
  }
  if (refusal) throw refusal;
}
