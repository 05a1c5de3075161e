import { existsSync, realpathSync, statSync, type Stats } from 'node:fs';
import { join, resolve } from 'node:path';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import { isImageName } from '../shared/device/image-name.js';
import { noTurns, type Exclusion, type Turn } from '../shared/device/turn.js';
import { ignoring, TapeError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { fsPath } from '../shared/text/names.js';
import { notAFile } from './access-mode.js';
import { LoanFile } from './changers/loan-file.js';
import type { RobotSettings } from './changers/robot.js';
import { driveStateIn } from './drive-state.js';
import { openFifo } from './file/fifo.js';
import { refuseImageOfBackup } from './file/image-guard.js';
import { PlainFile, type FileRoute } from './file/plain-file.js';
import type { RealDriveOptions } from './real/real-drive.js';
import { isStNode, StNode } from './real/st-node.js';
import { TurnFiles } from './turn-files.js';
import { awaitAdmission, takeTurn, type TurnCaller, type TurnLock } from './turn-lock.js';
import { DataFolder } from './virtual/data-folder.js';
import { StackLoader, type DriveCaller } from './virtual/stack-loader.js';
import { openImage } from './virtual/open-image.js';
import { parseVirtualName, type VirtualName } from './virtual/names.js';
import { noSuchDrive, type TapeStore } from './virtual/tape-store.js';
import { VirtualDrive } from './virtual/virtual-drive.js';

const REAL_DRIVE_NAME = /^\/dev\/n?st\d+[lma]?$/;

type LocalDrive = { kind: 'real'; node: StNode } | { kind: 'virtual'; store: TapeStore; name: VirtualName };

export interface LocalOptions extends RealDriveOptions, TurnCaller, Pick<DriveCaller, 'user'> {
  /** The data folder whose drives answer to /dev/rmtN and /dev/nrmtN. */
  dataFolder?: string | undefined;
  /** A bucket, whose drives then answer in place of the data folder's. */
  bucket?: TapeStore | undefined;
  /** Whether a name that ends in .tap is a tape. Over rmt it is not: stock clients expect a file's bytes. */
  images?: boolean;
  /** The library that real drives may be in. */
  robot?: RobotSettings | undefined;
}

export function noSuchDevice(hint: string): TapeError {
  return new TapeError('ENOENT', `no such device; ${hint}`);
}

function statIfThere(path: string): Stats | undefined {
  return statSync(fsPath(path), { throwIfNoEntry: false });
}

async function admitted(flags: OpenFlags, lock: TurnLock, caller: TurnCaller): Promise<OpenFlags> {
  return (await awaitAdmission(lock, caller)) ? flags : { ...flags, takesNoRecords: true };
}

export async function openVirtualDrive(
  store: TapeStore,
  name: VirtualName,
  asked: OpenFlags,
  caller: DriveCaller & TurnCaller = {},
): Promise<BulkDevice> {
  const flags = await admitted(asked, store.turnLock(name.drive), caller);
  const rewinds = name.rewinds && !flags.noRewind;
  const loader = await StackLoader.open(store, { drive: name.drive, rewinds }, caller);
  const drive = await VirtualDrive.open(loader, flags, { rewindsOnClose: rewinds, writer: caller.user?.id });
  return new LoanFile(store.loanNote(name.drive)).guard(drive, flags);
}

/** Drive 0 need not be there yet, as it is made when it is first used. */
function folderWithDrive(path: string | undefined, drive: number): DataFolder {
  const folder = new DataFolder(path ?? defaultDataFolder());
  if (drive === 0 || existsSync(folder.drivePath(drive))) return folder;
  throw noSuchDrive(drive, folder.path);
}

/** Opens a regular file or a FIFO. */
export async function openPlain(
  path: string,
  flags: OpenFlags,
  route: FileRoute,
  signal?: AbortSignal,
): Promise<BulkDevice> {
  const stats = statIfThere(route.via ?? path);
  if (flags.sync && flags.access !== 'read' && (stats?.isFIFO() || stats?.isCharacterDevice())) {
    throw new TapeError('ENOTSUP', 'a pipe or such a device stores nothing; name a file or a tape');
  }
  if (flags.access !== 'read' && stats?.isFile() && isImageName(path)) {
    await refuseImageOfBackup(route.via ?? path);
  }
  return stats?.isFIFO() ? openFifo(path, flags, route, signal) : PlainFile.open(path, flags, route, signal);
}

function realDriveAt(path: string, stats: Stats | undefined): StNode {
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    throw new TapeError(
      'ENODEV',
      'real drives need the st driver of 64-bit Linux; use a virtual drive such as /dev/rmt0, or a remote one',
    );
  }
  if (!stats) {
    throw noSuchDevice(
      'check that the drive is attached and the Linux st driver is loaded, or use a virtual drive such as /dev/rmt0',
    );
  }
  if (!isStNode(stats)) throw new TapeError('ENODEV', 'this is a stray file where a real drive belongs; move it away');
  return new StNode(path, stats.rdev);
}

export function loanFileOf(node: StNode, { dataFolder }: LocalOptions): LoanFile {
  return LoanFile.ofRealDrive(driveStateIn(dataFolder).folder, node.key);
}

/**
 * The drive's own node cannot be opened twice. Its sg node can, and has the same users, whatever their data folders.
 */
export function turnLockOf(node: StNode, { dataFolder }: LocalOptions): TurnLock {
  const { genericPath } = node;
  const own = { path: join(driveStateIn(dataFolder).folder, 'drives', `${node.key}.turn`), model: node.path };
  return new TurnFiles(node.key, genericPath === undefined ? [own] : [{ path: genericPath }, own]);
}

function cannotSync(): TapeError {
  const next = 'leave out O_SYNC, or use "tapewire tar", whose --remove-files waits for the whole archive';
  return new TapeError('ENOTSUP', `a real drive cannot confirm that each record is on the tape; ${next}`);
}

async function openRealDrive(node: StNode, asked: OpenFlags, options: LocalOptions): Promise<BulkDevice> {
  if (asked.replace) throw notAFile();
  if (asked.sync && asked.access !== 'read') throw cannotSync();
  const flags = await admitted(asked, turnLockOf(node, options), options);
  const opened = flags.noRewind ? node.withoutRewind() : node;
  if (!options.robot) {
    const { RealDrive } = await import('./real/real-drive.js');
    return RealDrive.open(opened, flags, options);
  }
  const { openLibraryDrive } = await import('./changers/library-drive.js');
  return loanFileOf(node, options).guard(await openLibraryDrive(opened, options.robot, flags, options), flags);
}

/** Whether a missing name is a mistyped device, which must never be created as a file. */
function liesInDev(path: string): boolean {
  const folder = ignoring(['ENOENT', 'ENOTDIR'], () => realpathSync(resolve(path, '..'))) ?? resolve(path, '..');
  return /^\/dev(\/|$)/.test(folder) && !/^\/dev\/shm(\/|$)/.test(folder);
}

/** Returns undefined if the path names no drive. A real node always wins over a virtual drive. */
export function locateDrive(path: string, { dataFolder, bucket }: LocalOptions): LocalDrive | undefined {
  const stats = statIfThere(path);
  if (REAL_DRIVE_NAME.test(resolve(path)) || (stats && isStNode(stats))) {
    return { kind: 'real', node: realDriveAt(path, stats) };
  }
  const name = parseVirtualName(path);
  // A regular file of that name is what a program leaves behind that knew nothing of virtual drives.
  if (name && (!stats || stats.isFile())) {
    return { kind: 'virtual', store: bucket ?? folderWithDrive(dataFolder, name.drive), name };
  }
  if (!stats && liesInDev(path)) throw noSuchDevice('check its name');
  return undefined;
}

/** Opens whatever this user may open under that name. */
export async function openLocal(path: string, flags: OpenFlags, options: LocalOptions = {}): Promise<BulkDevice> {
  const drive = locateDrive(path, options);
  if (drive?.kind === 'real') return openRealDrive(drive.node, flags, options);
  if (drive) return openVirtualDrive(drive.store, drive.name, flags, options);
  if (options.images && isImageName(path)) return openImage(path, flags, options.signal);
  return openPlain(path, flags, {}, options.signal);
}

/** Rejects with `ENOTSUP` for a name that is no drive's. */
export async function takeLocalTurn(path: string, whom: Exclusion, options: LocalOptions): Promise<Turn> {
  const drive = locateDrive(path, options);
  if (!drive) throw noTurns();
  const lock = drive.kind === 'real' ? turnLockOf(drive.node, options) : drive.store.turnLock(drive.name.drive);
  return takeTurn(lock, whom, options.signal);
}
