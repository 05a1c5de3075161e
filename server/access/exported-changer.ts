// The changer that a client reaches by naming one of its drives.
import { changerOf, changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { StNode } from '../../devices/real/st-node.js';
import { parseVirtualName } from '../../devices/virtual/names.js';
import type { Caller } from '../../session/host.js';
import { noChanger, type Changer } from '../../shared/device/changer.js';
import type { Exports } from './exports.js';
import { GuardedChanger } from './guarded-changer.js';
import type { Permission } from './rights.js';

/** A virtual drive can be exported as a device too. */
function ownVirtualDrives({ contents }: Exports): number[] {
  const asDevices = [...contents.devices.values()].flatMap((path) => parseVirtualName(path)?.drive ?? []);
  return [...contents.drives, ...asDevices];
}

/** Only a loaded drive shows its number, and only a loaded drive matters here. */
async function ownLibraryDrives(exports: Exports, caller: Caller): Promise<number[]> {
  const paths = [...exports.contents.devices.values()];
  const pathsByDrive = new Map(paths.map((path) => [StNode.at(path)?.key, path]));
  pathsByDrive.delete(undefined);
  const numbers: number[] = [];
  for (const path of pathsByDrive.values()) {
    const changer = changerOf(path, 'client', exports.localOptions(caller));
    const tapes = await changer.list().catch(() => []);
    numbers.push(...tapes.flatMap(({ drive, stackPosition }) => (stackPosition === 0 && drive !== null ? drive : [])));
  }
  return numbers;
}

function unguardedChanger(name: string, exports: Exports, caller: Caller): Changer {
  const path = exports.pathOfDevice(name);
  if (path) return changerOf(path, 'client', exports.localOptions(caller));
  const virtual = exports.virtualDriveNamed(name);
  const { store } = exports.contents.storage;
  if (virtual) return changerOfVirtualDrive(store, virtual.drive, 'client', exports.localOptions(caller));
  throw noChanger(`no such drive is exported; ${exports.summary()}`);
}

export function changerFor(name: string, exports: Exports, permission: Permission, caller: Caller): Changer {
  const changer = unguardedChanger(name, exports, caller);
  const path = exports.pathOfDevice(name);
  const isReal = path !== undefined && StNode.at(path) !== undefined;
  const ownDrives = async (): Promise<number[]> =>
    isReal ? ownLibraryDrives(exports, caller) : ownVirtualDrives(exports);
  return new GuardedChanger(changer, permission, ownDrives, exports.contents.user);
}
