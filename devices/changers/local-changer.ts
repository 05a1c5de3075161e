import { noChanger, type Changer } from '../../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { loanFileOf, locateDrive, openLocal, openVirtualDrive, type LocalOptions } from '../open-local.js';
import type { DataFolder } from '../virtual/data-folder.js';
import { LendingChanger } from './lending-changer.js';
import { LoanFile } from './loan-file.js';
import { RobotChanger } from './robot-changer.js';
import { VirtualChanger, type Principal } from './virtual-changer.js';

export function changerOfVirtualDrive(folder: DataFolder, drive: number, principal: Principal): Changer {
  const openDrive = (flags: OpenFlags): Promise<BulkDevice> =>
    openVirtualDrive(folder, { drive, rewinds: false }, flags);
  const loanFile = LoanFile.ofVirtualDrive(folder.path, drive);
  return new LendingChanger(new VirtualChanger(folder, drive, principal), loanFile, openDrive);
}

/** The changer of the drive that a path on this machine names. */
export function changerOf(path: string, principal: Principal, options: LocalOptions): Changer {
  const drive = locateDrive(path, options.dataFolder);
  if (!drive) throw noChanger('this is no drive, so it has no tapes to change; name one such as /dev/rmt0');
  if (drive.kind === 'virtual') return changerOfVirtualDrive(drive.folder, drive.name.drive, principal);
  if (!options.robot) {
    throw noChanger('this drive has no changer; if it is in a library, name that with --changer where the drive is');
  }
  const robot = new RobotChanger(options.robot, drive.node, options);
  const openDrive = (flags: OpenFlags): Promise<BulkDevice> => openLocal(path, flags, options);
  return new LendingChanger(robot, loanFileOf(drive.node, options), openDrive);
}
