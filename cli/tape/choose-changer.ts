// Chooses the changer, and so the tapes, that a `tapewire tape` command acts on.
import { resolve } from 'node:path';
import { checkedChanger, openChanger, type TapeChanger } from '../../client/open-changer.js';
import { changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { namingDataFile } from '../../devices/virtual/data-folder-error.js';
import type { TapeStore } from '../../devices/virtual/tape-store.js';
import { storageFor } from '../../server/storage.js';
import { chosenStore } from '../../shared/device/store-url.js';
import { usageError } from '../../shared/system/errors.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import { addressOptions, type AddressFlags } from '../address-flags.js';
import { endSessionsOnSignals } from '../session-exit.js';
import { complain } from '../program.js';

export interface ChangerFlags extends AddressFlags {
  file?: string | undefined;
  drive?: number | undefined;
}

export async function storeOf({ data, store }: AddressFlags): Promise<TapeStore> {
  const onWarning = (text: string): void => complain('tapewire', text);
  const storage = await storageFor({ data, store: chosenStore(store, data) }, onWarning);
  return storage.store;
}

export const tapeName = (text: string): string => text.replace(/\.tap$/, '');

/** Returns where the server on this machine keeps its tapes, if a settings file says so and this user may read it. */
async function placeInSettings(): Promise<{ flag: string; place: string } | undefined> {
  const { resolveSettings } = await import('../../server/settings/resolve.js');
  // These commands do not depend on the settings, so a mistake there must not stop them.
  const settings = await resolveSettings({}, undefined).catch(() => undefined);
  if (settings?.store !== undefined) return { flag: '--store', place: settings.store };
  return settings?.data === undefined ? undefined : { flag: '--data', place: resolve(settings.data) };
}

/** Returns a hint if the user is likely to mean other tapes than those of `store`. */
async function hintAtOtherTapes(flags: ChangerFlags, store: TapeStore): Promise<string | undefined> {
  if (process.env.TAPEWIRE_SERVER) {
    return 'for those of TAPEWIRE_SERVER, name its drive, as in -f localhost:/dev/rmt0';
  }
  const isChosen = flags.data ?? chosenStore(flags.store, flags.data);
  const server = isChosen ? undefined : await placeInSettings();
  if (!server || server.place === store.place) return undefined;
  return `for those in the server's settings, pass ${server.flag} ${shellQuoted(server.place)}`;
}

type Work = (changer: TapeChanger) => Promise<void>;

export async function withLocalStore(flags: ChangerFlags, work: (store: TapeStore) => Promise<void>): Promise<void> {
  const store = await storeOf(flags);
  const hint = await hintAtOtherTapes(flags, store);
  if (hint) complain('tapewire', `this acts on the local tapes in ${store.place}; ${hint}`);
  try {
    await work(store);
  } catch (error) {
    throw namingDataFile(error, store.place);
  }
}

/** TAPE is not consulted: a command that has always been local must not start to delete a server's tapes. */
export async function withChanger(flags: ChangerFlags, work: Work): Promise<void> {
  endSessionsOnSignals();
  if (flags.file === undefined) {
    if (flags.changer !== undefined) throw usageError("--changer needs the library's drive too; name it with -f");
    return withLocalStore(flags, (store) =>
      work(checkedChanger(changerOfVirtualDrive(store, flags.drive ?? 0, 'administrator'))),
    );
  }
  if (flags.drive !== undefined) throw usageError('-f names the drive already; leave out --drive');
  const changer = await openChanger(flags.file, addressOptions(flags));
  await work(changer).finally(() => changer.close());
}
