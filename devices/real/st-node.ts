// What the kernel knows of a drive without asking it.
import { readdirSync, readFileSync, realpathSync, statSync, type Stats } from 'node:fs';
import { basename } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { scsiText } from './scsi.js';

const ST_MAJOR = 9;
const NO_REWIND_BIT = 0x80;
const MODE_BITS = 0x60;
const SCSI_2_LOGICAL = 0x800;
/** The serial number follows the header of its page. */
const PAGE_HEADER_BYTES = 4;

const majorOf = (rdev: number): number => (rdev >> 8) & 0xfff;
const minorOf = (rdev: number): number => (rdev & 0xff) | ((rdev >> 12) & 0xfff00);

export function isStNode(stats: Stats): boolean {
  return process.platform === 'linux' && stats.isCharacterDevice() && majorOf(stats.rdev) === ST_MAJOR;
}

/** Returns an empty buffer if sysfs does not have the file. */
function readSysfs(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch {
    return Buffer.alloc(0);
  }
}

/** Of any SCSI device that has a character node. It is empty if it is not known. */
export function serialNumberOf(rdev: number): string {
  const page = readSysfs(`/sys/dev/char/${majorOf(rdev)}:${minorOf(rdev)}/device/vpd_pg80`);
  return scsiText(page.subarray(PAGE_HEADER_BYTES));
}

/** One name of a drive of the Linux st driver. */
export class StNode {
  /** The key is the same for every name of one drive. */
  readonly key: string;
  private readonly folder: string;

  constructor(
    readonly path: string,
    private readonly rdev: number,
  ) {
    this.key = `st-${rdev - (rdev & (NO_REWIND_BIT | MODE_BITS))}`;
    this.folder = `/sys/dev/char/${ST_MAJOR}:${minorOf(rdev)}`;
  }

  /** Returns undefined if there is no drive at that path. */
  static at(path: string): StNode | undefined {
    const stats = statSync(fsPath(path), { throwIfNoEntry: false });
    return stats && isStNode(stats) ? new StNode(path, stats.rdev) : undefined;
  }

  /** The name of the same drive that leaves the head where it is on closing. */
  withoutRewind(): StNode {
    if (this.rdev & NO_REWIND_BIT) return this;
    const twin = StNode.at(`/dev/n${basename(realpathSync(this.path))}`);
    if (twin?.rdev === this.rdev + NO_REWIND_BIT) return twin;
    throw new TapeError('EINVAL', 'closing this device would rewind the tape; use its no-rewind name');
  }

  /** The node through which a user who is not root can send SCSI commands. */
  get genericPath(): string | undefined {
    try {
      const [name] = readdirSync(`${this.folder}/device/scsi_generic`);
      const path = `/dev/${name}`;
      const { rdev } = statSync(path);
      // A container may have been given the node of another device under that name.
      const isOurs = scsiText(this.deviceAttribute(`scsi_generic/${name}/dev`)) === `${majorOf(rdev)}:${minorOf(rdev)}`;
      return isOurs ? path : undefined;
    } catch {
      return undefined;
    }
  }

  /** Whether the driver's option `scsi2logical` is set. */
  get hasLogicalBlocks(): boolean {
    return (Number(scsiText(readSysfs(`${this.folder}/options`))) & SCSI_2_LOGICAL) !== 0;
  }

  /** A field is empty if it is not known. */
  get identity(): Record<'vendor' | 'model' | 'firmware' | 'serial', string> {
    return {
      vendor: scsiText(this.deviceAttribute('vendor')),
      model: scsiText(this.deviceAttribute('model')),
      firmware: scsiText(this.deviceAttribute('rev')),
      serial: serialNumberOf(this.rdev),
    };
  }

  private deviceAttribute(name: string): Buffer {
    return readSysfs(`${this.folder}/device/${name}`);
  }
}
