import { closeSync } from 'node:fs';
import { parseChangerSetting } from '../../shared/device/changer-setting.js';
import { noChanger } from '../../shared/device/changer.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { StNode } from '../real/st-node.js';
import { numberOfDrive, readDriveIdentifiers, type DriveIdentifier } from './drive-identifiers.js';
import { parseStatus, type Inventory, type LibraryDrive } from './mtx-output.js';
import { findMtx, openChangerNode, runMtx, withChangerLocked, type MtxOptions } from './mtx.js';

export interface RobotSettings {
  /** As `--changer` takes it. */
  changer: string;
  /** Seconds for one call of mtx. */
  changerTimeout?: number | undefined;
  /** Every device that is served together with the changer. */
  devices: string[];
}

const DEFAULT_TIMEOUT_SECONDS = 600;

/** Checks the setting now, and not at the first change of tapes in the night. The robot itself is not asked. */
export function checkChanger(setting: string): void {
  const { path } = parseChangerSetting(setting, 'changer');
  findMtx();
  closeSync(openChangerNode(path));
}

/** A tape library's robot, which is driven through mtx. Use it inside `locked`. */
export class Robot {
  private readonly mtx: MtxOptions;
  private readonly namedDrives: string[] | undefined;

  constructor(
    private readonly settings: RobotSettings,
    { signal, onNotice }: Pick<MtxOptions, 'signal' | 'onNotice'> = {},
  ) {
    const { path, drives } = parseChangerSetting(settings.changer, 'changer');
    this.mtx = { changer: path, timeoutSeconds: settings.changerTimeout ?? DEFAULT_TIMEOUT_SECONDS, signal, onNotice };
    this.namedDrives = drives;
  }

  get path(): string {
    return this.mtx.changer;
  }

  async locked<T>(work: () => Promise<T>): Promise<T> {
    findMtx();
    return withChangerLocked(this.mtx, work);
  }

  async inventory(): Promise<Inventory> {
    // After a door has been opened, the first command fails with a unit attention.
    const output = await runMtx(['status'], this.mtx).catch((error: unknown) => {
      if (!hasCode(error, 'EIO')) throw error;
      return runMtx(['status'], this.mtx);
    });
    return parseStatus(output);
  }

  async move(direction: 'load' | 'unload', slot: number, drive: number): Promise<void> {
    await runMtx([direction, slot, drive], this.mtx);
  }

  /** Needs no lock, and does not run mtx. */
  identifiers(): Promise<DriveIdentifier[]> {
    return readDriveIdentifiers(this.path);
  }

  /** Throws `ENOTSUP` if the drive is not in this library. Never guesses among several drives. */
  findDrive(node: StNode, { drives }: Inventory, identifiers: DriveIdentifier[]): LibraryDrive {
    // A list of another length is not in mtx's numbering, so a number from it could be the neighbour's.
    const usable = identifiers.length === drives.length ? identifiers : [];
    const isOnlyDrive = drives.length === 1 && identifiers.every(({ text }) => text === '');
    const number = this.numberOf(node, usable, isOnlyDrive);
    const found = drives.find(({ drive }) => drive === number);
    if (found) return found;
    throw noChanger(`${node.path} is not a drive of the changer ${this.path}; if it is, ${this.namingAdvice}`);
  }

  /** Returns mtx's number for the drive, or undefined if it is not in this library. */
  numberOf(node: StNode, identifiers: DriveIdentifier[], isOnlyDrive = false): number | undefined {
    const bySerial = numberOfDrive(identifiers, node.identity);
    if (this.namedDrives) return this.numberAsNamed(node, this.namedDrives, bySerial);
    if (identifiers.some(({ text }) => text !== '')) return bySerial;
    const served = new Set(this.settings.devices.flatMap((path) => StNode.at(path)?.key ?? []));
    if (isOnlyDrive && served.size === 1) return 0;
    throw new TapeError('ENODEV', `the changer does not say which of its drives is ${node.path}; ${this.namingAdvice}`);
  }

  private get namingAdvice(): string {
    return `name the library's drives in the order of "mtx status", as in --changer ${this.path}=/dev/nst1,/dev/nst0`;
  }

  /** A wrong order would take the cartridge out of a drive that is in use, so serial numbers have a veto. */
  private numberAsNamed(node: StNode, namedDrives: string[], bySerial: number | undefined): number | undefined {
    const named = namedDrives.findIndex((path) => path !== '' && StNode.at(path)?.key === node.key);
    if (named < 0) return undefined;
    if (bySerial === undefined || bySerial === named) return named;
    const mismatch = `by its serial number, ${node.path} is the library's drive ${bySerial}, not ${named}`;
    throw new TapeError('ENODEV', `${mismatch}; correct the order in --changer, or leave the drives out`);
  }
}
