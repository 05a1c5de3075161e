import { noChanger } from '../../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { loanFileOf, locateDrive, openLocal, openVirtualDrive, turnLockOf, type LocalOptions } from '../open-local.js';
import type { TurnLock } from '../turn-lock.js';
import type { TapeStore } from '../virtual/tape-store.js';
import { LendingChanger } from './lending-changer.js';
import { LoanFile } from './loan-file.js';
import { RobotChanger } from './robot-changer.js';
import { VirtualChanger, type Principal } from './virtual-changer.js';

export function changerOfVirtualDrive(
  store: TapeStore,
  drive: number,
  principal: Principal,
  { user, signal, turn }: LocalOptions = {},
): LendingChanger {
  const open = (flags: OpenFlags): Promise<BulkDevice> =>
    openVirtualDrive(store, { drive, rewinds: false }, flags, { turn });
  const inner = new VirtualChanger(store, drive, principal, user?.id);
  const turnLock = (): TurnLock => store.turnLock(drive);
  return new LendingChanger(inner, new LoanFile(store.loanNote(drive)), { open, turnLock, signal, turn });
}

/** The changer of the drive that a path on this machine names. */
export function changerOf(path: string, principal: Principal, options: LocalOptions): LendingChanger {
  const drive = locateDrive(path, options);
  if (!drive) throw noChanger('this is no drive, so it has no tapes to change; name one such as /dev/rmt0');
  if (drive.kind === 'virtual') return changerOfVirtualDrive(drive.store, drive.name.drive, principal, options);
  if (!options.robot) {
    throw noChanger('this drive has no changer; if it is in a library, name that with --changer where the drive is');
  }
  const robot = new RobotChanger(options.robot, drive.node, options);
  // A loan moves the head of whatever tape the drive had, whoever owns that.
  const open = (flags: OpenFlags): Promise<BulkDevice> => openLocal(path, flags, { ...options, user: undefined });
  const turnLock = (): TurnLock => turnLockOf(drive.node, options);
  return new LendingChanger(robot, loanFileOf(drive.node, options), { ...options, open, turnLock });
}
