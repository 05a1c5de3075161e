import { foreignTapeError, type OpenFlags } from '../../shared/device/device.js';
import { nothingFollows } from '../../shared/device/motion.js';
import { driveStateIn } from '../drive-state.js';
import { RealDrive, type RealDriveOptions } from '../real/real-drive.js';
import type { StNode } from '../real/st-node.js';
import { SERVER_OWNER, type TapeUser } from '../tape-user.js';
import { CartridgeOwners } from './cartridge-owners.js';
import { RobotChanger } from './robot-changer.js';
import type { RobotSettings } from './robot.js';

/** Nobody will insert a tape by hand, but the drive takes a moment to notice one that the robot has just loaded. */
const EMPTY_TIMEOUT_MS = 5000;

/** An account that cannot read the service's owner files must treat every used cartridge but its own as foreign. */
async function refuseIfItMayBeForeign(drive: RealDrive, user: TapeUser, owners: CartridgeOwners): Promise<void> {
  const name = (await drive.tapeName()) ?? '';
  if (user.mayUse({ name, owner: owners.ownerOf(name) ?? SERVER_OWNER })) return;
  const { flags } = await drive.status();
  if (!flags.includes('ONLINE')) return;
  if (!flags.includes('BOT') || !(await nothingFollows(drive))) throw foreignTapeError();
  await drive.operate('rewind');
}

/** Opens a real drive whose robot knows which cartridge is loaded. */
export async function openLibraryDrive(
  node: StNode,
  robot: RobotSettings,
  flags: OpenFlags,
  options: RealDriveOptions & { user?: TapeUser | undefined },
): Promise<RealDrive> {
  const changer = new RobotChanger(robot, node, options);
  const barcode = (): Promise<string | undefined> => changer.barcode();
  const inLibrary = { ...options, barcode, emptyTimeoutMs: EMPTY_TIMEOUT_MS };
  const { user } = options;
  if (!user) return RealDrive.open(node, flags, inLibrary);

  const { folder, isFallback } = driveStateIn(options.dataFolder);
  const owners = new CartridgeOwners(folder);
  // The first check spares the cartridge a rewind. Only the second is reliable: an open drive's tape cannot change.
  await owners.checkLoaded(user, barcode);
  const beforeWriteAtStart = async (): Promise<void> => owners.giveIfShared(await barcode(), user);
  const drive = await RealDrive.open(node, flags, { ...inLibrary, beforeWriteAtStart });
  try {
    await owners.checkLoaded(user, barcode);
    if (isFallback) await refuseIfItMayBeForeign(drive, user, owners);
    return drive;
  } catch (error) {
    await drive.close().catch(() => undefined);
    throw error;
  }
}
