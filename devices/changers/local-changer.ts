import { noChanger, type Changer } from '../../shared/device/changer.js';
import { locateDrive, type LocalOptions } from '../open-local.js';
import { RobotChanger } from './robot-changer.js';
import { VirtualChanger, type Principal } from './virtual-changer.js';

/** The changer of the drive that a path on this machine names. */
export function changerOf(path: string, principal: Principal, options: LocalOptions): Changer {
  const drive = locateDrive(path, options.dataFolder);
  if (!drive) throw noChanger('this is no drive, so it has no tapes to change; name one such as /dev/rmt0');
  if (drive.kind === 'virtual') return new VirtualChanger(drive.folder, drive.name.drive, principal);
  if (options.robot) return new RobotChanger(options.robot, drive.node, options);
  throw noChanger('this drive has no changer; if it is in a library, name that with --changer where the drive is');
}
