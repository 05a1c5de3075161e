import { realpathSync, statSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { noSuchDevice, openLocal, openVirtualDrive } from '../devices/open-local.js';
import { parseVirtualName, virtualNamesOf, type DataFolder } from '../devices/tape/data-folder.js';
import type { BulkDevice, OpenFlags } from '../shared/device.js';
import { reasonOf, TapeError, usageError } from '../shared/errors.js';
import { isInside } from '../shared/names.js';
import { openConfined, resolveExisting } from './confined-file.js';

export interface ExportOptions {
  drives: number;
  files: string[];
  devices: string[];
  driveWindow?: number | undefined;
}

function realFolder(path: string): string {
  try {
    if (statSync(path).isDirectory()) return realpathSync(path);
  } catch (error) {
    throw usageError(`cannot export the folder ${path}: ${reasonOf(error)}; make it first`);
  }
  throw usageError(`cannot export ${path} with --files, as it is not a folder; use --device`);
}

/** All that a server may open. Any other name is refused, whether or not it exists. */
export class Exports {
  readonly folders: string[];
  /** Each exported name, and the path that it stands for. */
  readonly devices: Map<string, string>;

  constructor(
    private readonly data: DataFolder,
    private readonly options: ExportOptions,
  ) {
    this.folders = options.files.map(realFolder);
    this.devices = new Map(options.devices.map((path) => [resolve(path), resolve(path)]));
  }

  get virtualNames(): string[] {
    return Array.from({ length: this.options.drives }, (_, drive) => virtualNamesOf(drive)).flat();
  }

  async open(name: string, flags: OpenFlags, signal: AbortSignal): Promise<BulkDevice> {
    const device = this.devices.get(name) ?? [...this.devices.values()].find((path) => resolveExisting(path) === name);
    if (device)
      return openLocal(
        device,
        { ...flags, create: false, exclusive: false },
        { driveWindow: this.options.driveWindow, signal },
      );

    const virtual = parseVirtualName(name);
    if (virtual && virtual.drive < this.options.drives) return openVirtualDrive(this.data, virtual, flags, signal);
    if (virtual) throw noSuchDevice(this.offer());

    const path = isAbsolute(name) ? resolveExisting(name) : undefined;
    // The data folder holds the token and the host key, and its tapes have rules of their own.
    if (
      path &&
      this.folders.some((folder) => isInside(path, folder)) &&
      !isInside(path, resolveExisting(this.data.path))
    ) {
      return openConfined(path, flags, signal);
    }
    throw new TapeError(
      'EACCES',
      `${name.startsWith('/dev/') ? 'no such device is' : 'that path is not'} exported; ${this.offer()}`,
    );
  }

  private offer(): string {
    const names = [
      ...this.virtualNames.slice(0, 4),
      ...this.devices.keys(),
      ...this.folders.map((folder) => `${folder}/*`),
    ];
    return names.length > 0 ? `this server has ${names.join(', ')}` : 'this server exports nothing';
  }
}
