import type { Terms } from '../protocol/resumption.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import type { TapeError } from '../shared/system/errors.js';
import type { Remote } from './address.js';
import { Connection } from './connection.js';
import type { OverlappedDevice } from './overlapped-device.js';
import { RelayMeter, type RelayTally } from './relay-meter.js';
import { RemoteDevice } from './remote-device.js';
import type { ConnectOptions } from './route.js';
import { LEAST_WINDOW } from './window-size.js';

/** The programs whose requests can be foreseen. */
export type Streamer = 'tar' | 'cpio';

/** What `tapewire run` knows about its program. */
export interface RunSettings extends Pick<ConnectOptions, 'rshCommand' | 'dialect'> {
  window?: number | undefined;
  writeBehind: boolean;
  multiVolume: boolean;
  /** Whether the program deletes files as soon as their records have been answered. */
  removesFiles?: boolean | undefined;
  /** Set if the program only streams through a device that it opens one way. */
  streamer?: Streamer | undefined;
  /** Those on which an earlier relay of the same run has reached the server. */
  terms?: Terms | undefined;
  /** The access modes with which the program starts a new archive, though it does not ask for truncation. */
  truncates: OpenFlags['access'][];
}

/** Someone who outlives the stock program and reports a loss. Only then may the relay answer early. */
export interface Supervisor {
  readonly settings: RunSettings;
  readonly tally: RelayTally;
  notice(text: string): void;
  loss(error: TapeError): void;
  onOpened?: ((device: OverlappedDevice, flags: OpenFlags) => void) | undefined;
}

/**
 * The far side of a stock program's rsh. The program's requests are decoded and made again in the server's own
 * dialect, so the two need not agree on seeks, status or operation numbers.
 */
export class Relay {
  private connection: Connection | undefined;

  constructor(
    private readonly remote: Remote,
    private readonly options: ConnectOptions,
    private readonly supervisor?: Supervisor,
  ) {}

  async open(name: string, flags: OpenFlags): Promise<BulkDevice> {
    const { supervisor } = this;
    this.connection ??= await Connection.to(this.remote, this.options);
    const { connection } = this;
    const truncate = flags.truncate || (flags.create && supervisor?.settings.truncates.includes(flags.access));
    const awaitsClose = supervisor !== undefined && !supervisor.settings.removesFiles;
    const afterClose = (): void => {
      // dump opens again after a close, and GNU rmt has exited by then.
      if (connection.server.kind === 'gnu') this.end();
    };
    const device = await RemoteDevice.open(connection, name, { ...flags, truncate, awaitsClose }, afterClose);
    if (!supervisor) return device;
    const overlappedDevice = await overlapped(device, flags, supervisor);
    supervisor.onOpened?.(overlappedDevice, flags);
    return overlappedDevice;
  }

  end(): void {
    this.connection?.end();
    this.connection = undefined;
  }
}

async function overlapped(
  device: RemoteDevice,
  { access }: OpenFlags,
  supervisor: Supervisor,
): Promise<OverlappedDevice> {
  const { writeBehind, multiVolume, removesFiles } = supervisor.settings;
  // What is in flight when a link fails would then be lost for good, so that is kept small.
  const window = supervisor.settings.window ?? (removesFiles ? LEAST_WINDOW : undefined);
  const isStock = !device.connection.can('promise');
  const writesVolumes = multiVolume && access !== 'read';
  const alwaysEarly = isStock && writeBehind && !writesVolumes;
  if (alwaysEarly) await device.allowOverlap({ writeBehind });
  else if (isStock && writeBehind) {
    supervisor.notice(
      'the server is a stock rmt, so a multi-volume archive is written in lock-step; tapewire-rmt there would be faster',
    );
  } else if (isStock) {
    supervisor.notice(
      'the server is a stock rmt, so this runs in lock-step; for speed, install tapewire-rmt there, or pass --write-behind',
    );
  }
  const { OverlappedDevice } = await import('./overlapped-device.js');
  return new OverlappedDevice(device, {
    window,
    isEager: supervisor.settings.streamer !== undefined,
    answerEarly: alwaysEarly ? 'always' : 'within-reservation',
    meter: new RelayMeter(supervisor.tally, () => device.busyTime()),
    onLoss: (error) => supervisor.loss(error),
  });
}
