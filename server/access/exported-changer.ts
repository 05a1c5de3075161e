// The changer that a client reaches by naming one of its drives.
import type { LendingChanger } from '../../devices/changers/lending-changer.js';
import { changerOf, changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { Robot } from '../../devices/changers/robot.js';
import { StNode } from '../../devices/real/st-node.js';
import { parseVirtualName } from '../../devices/virtual/names.js';
import type { Caller } from '../../session/host.js';
import { noChanger, type Changer } from '../../shared/device/changer.js';
import { ignoring } from '../../shared/system/errors.js';
import type { Exports } from './exports.js';
import { GuardedChanger } from './guarded-changer.js';
import type { Permission } from './rights.js';

/** A virtual drive can be exported as a device too. */
function ownVirtualDrives({ contents }: Exports): number[] {
  const asDevices = [...contents.devices.values()].flatMap((path) => parseVirtualName(path)?.drive ?? []);
  return [...contents.drives, ...asDevices];
}

/** Takes no inventory, since it is called while the robot is locked for one. */
async function ownLibraryDrives({ contents }: Exports): Promise<number[]> {
  if (!contents.robot) return [];
  const robot = new Robot(contents.robot);
  const identifiers = await robot.identifiers();
  const nodes = [...contents.devices.values()].flatMap((path) => StNode.at(path) ?? []);
  return nodes.flatMap((node) => ignoring(['ENODEV'], () => robot.numberOf(node, identifiers)) ?? []);
}

function unguardedChanger(name: string, exports: Exports, caller: Caller): LendingChanger {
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
  const ownDrives = async (): Promise<number[]> => (isReal ? ownLibraryDrives(exports) : ownVirtualDrives(exports));
  return new GuardedChanger(changer, permission, ownDrives, exports.contents.user);
}
