import type { TapeNotes } from '../../shared/device/changer.js';
import { foreignTapeError, type OpenFlags } from '../../shared/device/device.js';
import { nothingFollows } from '../../shared/device/motion.js';
import { driveStateIn } from '../drive-state.js';
import { RealDrive, type RealDriveOptions } from '../real/real-drive.js';
import type { StNode } from '../real/st-node.js';
import { isNamedOwner, SERVER_OWNER, type TapeUser } from '../tape-user.js';
import { CartridgeOwners } from './cartridge-owners.js';
import { ANY_CARTRIDGE, CartridgeWrites } from './cartridge-writes.js';
import { LoadedBarcode } from './loaded-barcode.js';
import { RobotChanger } from './robot-changer.js';
import type { RobotSettings } from './robot.js';
import { WriteRecorder } from './write-recorder.js';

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

/** The robot is asked only if its answer can matter. */
async function barcodeToNote(loaded: LoadedBarcode, owners: CartridgeOwners): Promise<string | undefined> {
  const barcode = owners.hasNamedOwners() ? await loaded.get(ANY_CARTRIDGE) : undefined;
  if (barcode === undefined || barcode === ANY_CARTRIDGE) return barcode;
  return isNamedOwner(owners.ownerOf(barcode)) ? barcode : undefined;
}

async function closingOnFailure(drive: RealDrive, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    await drive.close().catch(() => undefined);
    throw error;
  }
}

/** Opens a real drive whose robot knows which cartridge is loaded. */
export async function openLibraryDrive(
  node: StNode,
  robot: RobotSettings,
  flags: OpenFlags,
  options: RealDriveOptions & { user?: TapeUser | undefined },
): Promise<RealDrive> {
  const loaded = new LoadedBarcode(new RobotChanger(robot, node, options));
  const barcode = (): Promise<string | undefined> => loaded.get();
  const { user } = options;
  const state = driveStateIn(options.dataFolder);
  const owners = new CartridgeOwners(state.folder);
  const writes = new CartridgeWrites(state);
  const watcher = new WriteRecorder(writes, user?.id ?? SERVER_OWNER, () => barcodeToNote(loaded, owners));
  const beforeTapeLeaves = (): void => loaded.release();
  const inLibrary = { ...options, barcode, beforeTapeLeaves, watcher, emptyTimeoutMs: EMPTY_TIMEOUT_MS };
  const open = async (hooks: RealDriveOptions): Promise<RealDrive> => {
    const opened = await RealDrive.open(node, flags, { ...inLibrary, ...hooks });
    loaded.noteOpen({ isReady: !flags.nonBlocking });
    await closingOnFailure(opened, () => opened.keepToCartridge(loaded));
    return opened;
  };
  if (!user) return open({});

  // The first check spares the cartridge a rewind. Only the second is reliable: an open drive keeps to its tape.
  await owners.checkLoaded(user, barcode);
  const beforeWriteAtStart = async (): Promise<void> => owners.giveIfShared(await barcode(), user);
  const tapeNotes = async (): Promise<TapeNotes | undefined> => {
    const name = await barcode();
    return name === undefined ? undefined : { owner: owners.ownerOf(name), lastWrite: writes.lastWriteOf(name) };
  };
  const drive = await open({ beforeWriteAtStart, tapeNotes });
  await closingOnFailure(drive, async () => {
    await owners.checkLoaded(user, barcode);
    if (state.isFallback) await refuseIfItMayBeForeign(drive, user, owners);
  });
  return drive;
}
