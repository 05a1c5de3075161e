import { realpathSync, statSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import type { RobotSettings } from '../../devices/changers/robot.js';
import {
  noSuchDevice,
  openLocal,
  openVirtualDrive,
  takeLocalTurn,
  type LocalOptions,
} from '../../devices/open-local.js';
import type { TapeUser } from '../../devices/tape-user.js';
import { takeTurn } from '../../devices/turn-lock.js';
import { parseVirtualName, virtualNamesOf, type VirtualName } from '../../devices/virtual/names.js';
import type { Caller } from '../../session/host.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { noTurns, type Exclusion, type Turn } from '../../shared/device/turn.js';
import { reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { configFolder, SYSTEM_CONFIG_FOLDER } from '../../shared/system/folders.js';
import { isInside } from '../../shared/text/names.js';
import type { ServerOptions, UserOptions } from '../options.js';
import type { Storage } from '../storage.js';
import { openConfined, resolveExisting } from './confined-file.js';
import { hasAllExports, namedTapeUser, tapeUserOfDrives, THE_SERVER } from './tape-users.js';

function realFolder(path: string): string {
  try {
    if (statSync(path).isDirectory()) return realpathSync(path);
  } catch (error) {
    throw usageError(`cannot export the folder ${path}: ${reasonOf(error)}; make it first`);
  }
  throw usageError(`cannot export ${path} with --files, as it is not a folder; use --device`);
}

function namedDevices(entries: string[]): Map<string, string> {
  const devices = new Map<string, string>();
  for (const entry of entries) {
    const [, name, path = entry] = /^(\/[^=]+)=(\/.*)$/s.exec(entry) ?? [];
    const target = resolve(path);
    const exportedAs = name ?? target;
    const earlier = devices.get(exportedAs);
    if (earlier !== undefined && earlier !== target) {
      throw usageError(`two devices are exported as ${name ?? path}; rename one`);
    }
    devices.set(exportedAs, target);
  }
  return devices;
}

/** The files among the settings that would let a client grant itself more. */
function secretsIn(options: ServerOptions & { file?: string | undefined }): (string | undefined)[] {
  const { file, tokenFile, tlsKey, authorizedKeys, users = [] } = options;
  return [
    configFolder(),
    SYSTEM_CONFIG_FOLDER,
    file,
    tokenFile,
    tlsKey,
    authorizedKeys,
    ...users.map((user) => user.tokenFile),
  ];
}

interface Contents {
  storage: Storage;
  drives: number[];
  folders: string[];
  /** Each exported name, and the path that it stands for. */
  devices: Map<string, string>;
  /** Files and folders that are never served, though an exported folder contains them. */
  secrets: string[];
  driveWindow: number | undefined;
  robot: RobotSettings | undefined;
  sharedTapes: string[];
  user: TapeUser;
  /** Whether these exports are all that the server has. */
  isWhole: boolean;
}

/** All that a server, or one of its users, may open. Any other name is refused, whether or not it exists. */
export class Exports {
  private constructor(readonly contents: Contents) {}

  static of(storage: Storage, options: ServerOptions): Exports {
    const { drives = 1, files = [], devices = [], driveWindow, changer, changerTimeout, sharedTapes = [] } = options;
    const named = namedDevices(devices);
    return new Exports({
      storage,
      drives: Array.from({ length: drives }, (_, drive) => drive),
      folders: files.map(realFolder),
      devices: named,
      // The data folder contains the token and the host key, and its tapes have rules of their own.
      secrets: [storage.data, ...secretsIn(options)].flatMap((path) => (path ? resolve(path) : [])),
      driveWindow,
      robot: changer === undefined ? undefined : { changer, changerTimeout, devices: [...named.values()] },
      sharedTapes,
      user: THE_SERVER,
      isWhole: true,
    });
  }

  get names(): string[] {
    const { drives, devices, folders } = this.contents;
    return [
      ...new Set([
        ...drives.flatMap(virtualNamesOf),
        ...devices.keys(),
        ...folders.map((folder) => folder.replace(/\/?$/, '/')),
      ]),
    ];
  }

  /** The part of these exports that a user is given. Either name of a virtual drive gives both. */
  narrowedTo(user: UserOptions): Exports {
    const { name, devices, folders } = user;
    const all = { ...this.contents, user: namedTapeUser(user, this.contents.sharedTapes) };
    if (hasAllExports(user)) return new Exports(all);
    const granted = (folders ?? []).map(realFolder);
    const stray =
      devices?.find((device) => device.endsWith('/') || !this.names.includes(device)) ??
      granted.find((folder) => !all.folders.some((outer) => isInside(folder, outer)));
    if (stray !== undefined) {
      throw usageError(
        `the user "${name}" is given ${stray}, which is not exported; add it to drives, devices or files`,
      );
    }
    return new Exports({
      ...all,
      drives: all.drives.filter((drive) =>
        virtualNamesOf(drive).some((own) => devices?.includes(own) && !all.devices.has(own)),
      ),
      devices: new Map([...all.devices].filter(([device]) => devices?.includes(device))),
      folders: granted,
      isWhole: false,
    });
  }

  /** The exports of a forced command that names drives and no user. */
  withOwnTapesOnly(): Exports {
    const { devices, sharedTapes } = this.contents;
    return new Exports({ ...this.contents, user: tapeUserOfDrives([...devices.values()], sharedTapes) });
  }

  localOptions(caller: Caller): LocalOptions {
    const { storage, driveWindow, robot, user } = this.contents;
    return { ...caller, dataFolder: storage.data, bucket: storage.bucket, driveWindow, robot, user };
  }

  /** The path that an exported device stands for. */
  pathOfDevice(name: string): string | undefined {
    const { devices } = this.contents;
    // A link such as /dev/tape/by-id/… is also served under the name of the node that it leads to.
    return devices.get(name) ?? [...devices].find(([own, path]) => own === path && resolveExisting(path) === name)?.[1];
  }

  /** Returns undefined for any other kind of name. Throws for a virtual drive that is not exported. */
  virtualDriveNamed(name: string): VirtualName | undefined {
    const virtual = parseVirtualName(name);
    if (virtual && !this.contents.drives.includes(virtual.drive)) throw noSuchDevice(this.summary());
    return virtual;
  }

  /** Whether `open` would let the name through. */
  reaches(name: string): boolean {
    if (this.pathOfDevice(name)) return true;
    const virtual = parseVirtualName(name);
    return virtual ? this.contents.drives.includes(virtual.drive) : this.pathOfFile(name) !== undefined;
  }

  async open(name: string, flags: OpenFlags, caller: Caller): Promise<BulkDevice> {
    const { store } = this.contents.storage;
    const { signal } = caller;
    const device = this.pathOfDevice(name);
    if (device) return openLocal(device, { ...flags, create: false, exclusive: false }, this.localOptions(caller));

    const virtual = this.virtualDriveNamed(name);
    if (virtual) return openVirtualDrive(store, virtual, flags, this.localOptions(caller));

    const path = this.pathOfFile(name);
    if (path) return openConfined(path, flags, signal);
    throw this.notExported(name);
  }

  async takeTurn(name: string, whom: Exclusion, caller: Caller): Promise<Turn> {
    const device = this.pathOfDevice(name);
    if (device) return takeLocalTurn(device, whom, this.localOptions(caller));
    const virtual = this.virtualDriveNamed(name);
    if (virtual) return takeTurn(this.contents.storage.store.turnLock(virtual.drive), whom, caller.signal);
    throw this.pathOfFile(name) ? noTurns() : this.notExported(name);
  }

  summary(): string {
    const { names } = this;
    if (names.length === 0) return 'this server exports nothing';
    return `this server has ${names.slice(0, 8).join(', ')}${names.length > 8 ? ' and more' : ''}`;
  }

  private notExported(name: string): TapeError {
    const what = name.startsWith('/dev/') ? 'no such device is' : 'that path is not';
    return new TapeError('EACCES', `${what} exported; ${this.summary()}`);
  }

  /** The real path, if the name leads into an exported folder and to no secret. */
  private pathOfFile(name: string): string | undefined {
    if (!isAbsolute(name)) return undefined;
    const { folders, secrets } = this.contents;
    const path = resolveExisting(name);
    if (!folders.some((folder) => isInside(path, folder))) return undefined;
    return secrets.some((secret) => isInside(path, resolveExisting(secret))) ? undefined : path;
  }
}
