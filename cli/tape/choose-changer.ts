// Whose tapes a `tapewire tape` command acts on.
import { checkedChanger, openChanger, type TapeChanger } from '../../client/open-changer.js';
import { bucketAt } from '../../devices/bucket-at.js';
import { changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { DataFolder } from '../../devices/virtual/data-folder.js';
import type { TapeStore } from '../../devices/virtual/tape-store.js';
import { chosenStore } from '../../shared/device/store-url.js';
import { usageError } from '../../shared/system/errors.js';
import { defaultDataFolder } from '../../shared/system/folders.js';
import { addressOptions, type AddressFlags } from '../address-flags.js';
import { sayGoodbyeOnSignals } from '../leaving.js';
import { complain } from '../program.js';

export interface ChangerFlags extends AddressFlags {
  file?: string | undefined;
  drive?: number | undefined;
}

export async function storeOf({ data, store }: AddressFlags): Promise<TapeStore> {
  const onWarning = (text: string): void => complain('tapewire', text);
  return (await bucketAt(chosenStore(store, data), { onWarning })) ?? new DataFolder(data ?? defaultDataFolder());
}

export const tapeName = (text: string): string => text.replace(/\.tap$/, '');

/** TAPE is not consulted: a command that has always been local must not start to delete a server's tapes. */
async function chooseChanger(flags: ChangerFlags): Promise<TapeChanger> {
  const { file, drive, changer } = flags;
  if (file !== undefined && drive !== undefined) throw usageError('-f names the drive already; leave out --drive');
  if (file !== undefined) return openChanger(file, addressOptions(flags));
  if (changer !== undefined) throw usageError("--changer needs the library's drive too; name it with -f");
  const store = await storeOf(flags);
  if (process.env.TAPEWIRE_SERVER) {
    const next = 'for those of TAPEWIRE_SERVER, name its drive, as in -f localhost:/dev/rmt0';
    complain('tapewire', `this acts on the local tapes in ${store.place}; ${next}`);
  }
  return checkedChanger(changerOfVirtualDrive(store, drive ?? 0, 'administrator'));
}

export async function withChanger(flags: ChangerFlags, work: (changer: TapeChanger) => Promise<void>): Promise<void> {
  sayGoodbyeOnSignals();
  const changer = await chooseChanger(flags);
  await work(changer).finally(() => changer.close());
}
