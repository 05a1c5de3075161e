// Real drives and their library, for the status page and the metrics. They are queried only while somebody looks, and a
// drive only while it is idle: a query through its sg node could consume the driver's notice of a new cartridge.
import { announceClosing } from '../../devices/busy-wait.js';
import { isCleaningBarcode } from '../../devices/changers/cartridges.js';
import type { Slot } from '../../devices/changers/mtx-output.js';
import { Robot } from '../../devices/changers/robot.js';
import { turnLockOf } from '../../devices/open-local.js';
import { readHealth } from '../../devices/real/health/read-health.js';
import { StHandle } from '../../devices/real/st-handle.js';
import { StNode } from '../../devices/real/st-node.js';
import type { TapeStatus } from '../../shared/device/device.js';
import { alertText, healthRows, type DriveHealth } from '../../shared/device/health.js';
import { hasCode, ignoring, reasonOf } from '../../shared/system/errors.js';
import type { Gatekeeper } from '../gatekeeper.js';
import { driveUse, type DriveUse } from './drive-use.js';
import { Sampled } from './sampled.js';

interface DriveSample {
  state?: 'ready' | 'empty' | 'not ready' | undefined;
  health: DriveHealth;
  /** When the drive last answered. */
  checked?: string | undefined;
  problem?: string | undefined;
  /** Whether another program had the drive open when it was last asked. */
  wasBusy?: boolean;
}

export interface RealDriveStatus extends DriveSample {
  /** Every name under which the drive is exported. */
  names: string[];
  /** `health` in words, as topics and texts. */
  facts: [string, string][];
  warnings: string[];
  use: DriveUse;
}

interface LibraryStatus {
  changer: string;
  slots: (Slot & { cleaning: boolean })[];
  /** `device` is the drive's first name here, if it is exported. */
  drives: { drive: number; full: boolean; barcode?: string | undefined; device?: string | undefined }[];
  problem?: string;
}

export interface HardwareStatus {
  realDrives: RealDriveStatus[];
  /** The library, or null if the server has no changer. */
  library: LibraryStatus | null;
}

interface ExportedDrive {
  node: StNode;
  names: string[];
}

function stateOf({ flags }: TapeStatus): DriveSample['state'] {
  if (flags.includes('ONLINE')) return 'ready';
  return flags.includes('DR_OPEN') ? 'empty' : 'not ready';
}

function withoutInventory({ path }: Robot, problem: string): LibraryStatus {
  return { changer: path, slots: [], drives: [], problem };
}

export class Hardware {
  private readonly samples = new Map<string, Sampled<DriveSample>>();
  private readonly library = new Sampled(() => this.askLibrary());

  constructor(private readonly gate: Gatekeeper) {}

  async status(): Promise<HardwareStatus> {
    const { activity, policy } = this.gate;
    const drives = this.exportedDrives();
    const namesInUse = [...activity.open.keys()].map(({ name }) => name);
    const idle = drives.filter(({ names }) => !names.some((name) => namesInUse.includes(name)));
    const { robot } = policy.exports.contents;
    const due = [...idle.map(({ node }) => this.sampleOf(node)), ...(robot ? [this.library] : [])];
    await Promise.all(due.map((sampled) => sampled.refresh(activity.changes)));
    const realDrives = await Promise.all(drives.map((drive) => this.describe(drive, !idle.includes(drive))));
    if (!robot) return { realDrives, library: null };
    return {
      realDrives,
      library: this.library.last ?? withoutInventory(new Robot(robot), 'the changer has not answered yet'),
    };
  }

  private async describe({ node, names }: ExportedDrive, isOpenHere: boolean): Promise<RealDriveStatus> {
    const sample = this.sampleOf(node).last ?? { health: {} };
    // A drive that has just been unplugged must not take the whole status with it.
    const turn = turnLockOf(node, { dataFolder: this.gate.storage.data });
    const excluded = await turn.excluded().catch(() => undefined);
    return {
      names,
      ...sample,
      facts: healthRows(sample.health),
      warnings: (sample.health.alerts ?? []).map(alertText),
      use: driveUse(excluded, isOpenHere || sample.wasBusy === true),
    };
  }

  private exportedDrives(): ExportedDrive[] {
    const drives = new Map<string, ExportedDrive>();
    for (const [name, path] of this.gate.policy.exports.contents.devices) {
      const node = ignoring(['EACCES', 'ENOTDIR', 'ELOOP'], () => StNode.at(path));
      if (!node) continue;
      const drive = drives.get(node.key) ?? { node, names: [] };
      drive.names.push(name);
      drives.set(node.key, drive);
    }
    return [...drives.values()];
  }

  private sampleOf(node: StNode): Sampled<DriveSample> {
    const sampled: Sampled<DriveSample> =
      this.samples.get(node.path) ??
      new Sampled(() =>
        this.askDrive(node).catch((error: unknown) => ({
          health: {},
          ...sampled.last,
          problem: reasonOf(error),
          wasBusy: hasCode(error, 'EBUSY'),
        })),
      );
    this.samples.set(node.path, sampled);
    return sampled;
  }

  private async askDrive(node: StNode): Promise<DriveSample> {
    const handle = await StHandle.open(node.withoutRewind(), { access: 'read' }, this.gate.stopSignal);
    const ask = async (): Promise<DriveSample> => ({
      state: stateOf(await handle.status()),
      health: await readHealth(handle, this.gate.storage.data),
      checked: new Date().toISOString(),
    });
    // A client that wants the drive meanwhile waits for it.
    return announceClosing(node.key, () => ask().finally(() => handle.close()));
  }

  private async askLibrary(): Promise<LibraryStatus | undefined> {
    const settings = this.gate.policy.exports.contents.robot;
    if (!settings) return undefined;
    const robot = new Robot(settings, { signal: this.gate.stopSignal });
    return robot
      .locked(() => this.takeInventory(robot))
      .catch((error: unknown) => withoutInventory(robot, reasonOf(error)));
  }

  private async takeInventory(robot: Robot): Promise<LibraryStatus> {
    const inventory = await robot.inventory();
    const identifiers = await robot.identifiers();
    const devices = new Map<number, string | undefined>();
    let problem: string | undefined;
    for (const { node, names } of this.exportedDrives()) {
      try {
        const { drive } = robot.findDrive(node, inventory, identifiers);
        devices.set(drive, names[0]);
      } catch (error) {
        if (!hasCode(error, 'ENOTSUP')) problem = reasonOf(error);
      }
    }
    return {
      changer: robot.path,
      slots: inventory.slots.map((slot) => ({ ...slot, cleaning: isCleaningBarcode(slot.barcode) })),
      drives: inventory.drives.map(({ drive, full, barcode }) => ({
        drive,
        full,
        barcode,
        device: devices.get(drive),
      })),
      problem,
    };
  }
}
