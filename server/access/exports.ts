import { realpathSync, statSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { noSuchDevice, openLocal, openVirtualDrive } from '../../devices/open-local.js';
import { parseVirtualName, virtualNamesOf, type DataFolder } from '../../devices/virtual/data-folder.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { configFolder, SYSTEM_CONFIG_FOLDER } from '../../shared/system/folders.js';
import { isInside } from '../../shared/text/names.js';
import type { ServerOptions, UserOptions } from '../options.js';
import { openConfined, resolveExisting } from './confined-file.js';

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
  data: DataFolder;
  drives: number[];
  folders: string[];
  /** Each exported name, and the path that it stands for. */
  devices: Map<string, string>;
  /** Files and folders that are never served, though an exported folder holds them. */
  secrets: string[];
  driveWindow: number | undefined;
}

/** All that a server, or one of its users, may open. Any other name is refused, whether or not it exists. */
export class Exports {
  private constructor(readonly contents: Contents) {}

  static of(data: DataFolder, options: ServerOptions): Exports {
    const { drives = 1, files = [], devices = [], driveWindow } = options;
    return new Exports({
      data,
      drives: Array.from({ length: drives }, (_, drive) => drive),
      folders: files.map(realFolder),
      devices: namedDevices(devices),
      // The data folder holds the token and the host key, and its tapes have rules of their own.
      secrets: [data.path, ...secretsIn(options)].flatMap((path) => (path ? resolve(path) : [])),
      driveWindow,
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
  narrowedTo({ name, devices, folders }: UserOptions): Exports {
    if (!devices && !folders) return this;
    const all = this.contents;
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
    });
  }

  async open(name: string, flags: OpenFlags, signal: AbortSignal): Promise<BulkDevice> {
    const { data, drives, devices, folders, secrets, driveWindow } = this.contents;
    // A link such as /dev/tape/by-id/… is also served under the name of the node that it leads to.
    const device =
      devices.get(name) ?? [...devices].find(([own, path]) => own === path && resolveExisting(path) === name)?.[1];
    if (device) {
      return openLocal(
        device,
        { ...flags, create: false, exclusive: false },
        { driveWindow, dataFolder: data.path, signal },
      );
    }

    const virtual = parseVirtualName(name);
    if (virtual && drives.includes(virtual.drive)) return openVirtualDrive(data, virtual, flags, signal);
    if (virtual) throw noSuchDevice(this.offer());

    const path = isAbsolute(name) ? resolveExisting(name) : undefined;
    if (
      path &&
      folders.some((folder) => isInside(path, folder)) &&
      !secrets.some((secret) => isInside(path, resolveExisting(secret)))
    ) {
      return openConfined(path, flags, signal);
    }
    throw new TapeError(
      'EACCES',
      `${name.startsWith('/dev/') ? 'no such device is' : 'that path is not'} exported; ${this.offer()}`,
    );
  }

  private offer(): string {
    const { names } = this;
    if (names.length === 0) return 'this server exports nothing';
    return `this server has ${names.slice(0, 8).join(', ')}${names.length > 8 ? ' and more' : ''}`;
  }
}
