// The service's data folder belongs to its own user, who cannot write the tapes that root makes there.
import { statSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { shellQuoted } from '../../shared/text/quoting.js';

/** The words that run a command as the folder's owner. Undefined unless this is root, and another user owns it. */
export async function asOwnerOf(folder: string): Promise<string | undefined> {
  if (process.getuid?.() !== 0) return undefined;
  const uid = attempt(() => statSync(folder).uid);
  if (uid === undefined || uid === 0) return undefined;
  const { loadOwners } = await import('../../archive/system/accounts.js');
  const name = loadOwners().users.nameOf(uid);
  return name ? `runuser -u ${shellQuoted(name)} --` : undefined;
}
