import type { Terms } from '../protocol/resumption.js';
import { tapeStatusOf, type BulkDevice, type OpenFlags } from '../shared/device/device.js';
import { refuseUnofferedTape } from '../shared/device/motion.js';
import { TapeError } from '../shared/system/errors.js';
import { isDeviceName, type Remote } from './address.js';
import { Connection } from './connection.js';
import type { EarlyAnswers, OverlappedDevice } from './overlapped-device.js';
import { RelayMeter, type RelayTally } from './relay-meter.js';
import { RemoteDevice } from './remote-device.js';
import { KnownServers } from './resuming/known-servers.js';
import type { ConnectOptions } from './route.js';

/** What `tapewire run` knows about its program. */
export interface RunSettings extends Pick<ConnectOptions, 'rshCommand' | 'dialect'> {
  /** The kind of program, such as tar, for advice in its own terms. */
  program?: string | undefined;
  window?: number | undefined;
  writeBehind: boolean;
  multiVolume: boolean;
  /** Whether the program deletes files as soon as their records have been answered. */
  removesFiles?: boolean | undefined;
  /** Whether the program moves members within its archive. */
  deletesMembers?: boolean | undefined;
  /** The terms of the session that an earlier relay of the same run had with the server. */
  terms?: Terms | undefined;
  /** Whether the program opens its new archive both ways, to read it back. */
  verifies?: boolean | undefined;
  /** Whether the program pads the output of a filter that its user has chosen. */
  filters?: boolean | undefined;
  /** Whether the program has been told to pass its archive through another. */
  namesCompressor?: boolean | undefined;
  /** The command of tar's -I. */
  compressProgram?: string | undefined;
  /** What the program does at a block of zeros, if it reads a tar archive. */
  atZeros?: 'stops' | 'reads on' | 'appends' | undefined;
  /** Whether the program stops once it has the members that it wants. */
  mayStopEarly?: boolean | undefined;
  /** Whether the program may lose data at the end of a tape, and not say so. */
  losesDataAtEnd?: boolean | undefined;
}

/** A process that outlives the stock program and reports lost data. The relay answers early only if it has one. */
export interface Supervisor {
  readonly settings: RunSettings;
  readonly tally: RelayTally;
  readonly knownServers: KnownServers;
  notice(text: string): void;
  loss(error: TapeError): void;
}

/**
 * Serves a stock program's requests from a remote device. Each request is decoded and encoded again in the server's own
 * dialect, so the two need not agree on seeks, status or operation numbers.
 */
export class Relay {
  private connection: Connection | undefined;
  private readonly knownServers: KnownServers;

  constructor(
    private readonly remote: Remote,
    private readonly options: ConnectOptions,
    private readonly supervisor?: Supervisor,
  ) {
    this.knownServers = supervisor?.knownServers ?? new KnownServers();
  }

  async open(name: string, flags: OpenFlags): Promise<BulkDevice> {
    const { supervisor } = this;
    const settings = supervisor?.settings;
    if (settings?.deletesMembers && flags.access !== 'read') throw wouldRewriteInPlace();
    const wasCutOff = this.knownServers.watchOutages();
    const connection = await this.connected();
    const { kind } = connection.server;
    const removesFiles = removesWhatItWrites(flags, settings);
    if (removesFiles && kind !== 'tapewire' && kind !== 'gnu') throw cannotConfirm('this stock rmt');
    const afterClose = (): void => {
      // dump opens again after a close, and GNU rmt has exited by then.
      if (kind === 'gnu') this.end();
    };
    const device = await RemoteDevice.open(connection, name, flagsFor(flags, settings, removesFiles), afterClose);
    if (removesFiles && kind === 'gnu') await refuseUnlessFile(device, name);
    if (!supervisor) return device;
    if (wasCutOff() && writesLaterVolume(flags, supervisor.settings)) await refuseIfTapeHasData(device);
    return overlapped(device, flags, supervisor);
  }

  /** Connects if necessary, but opens no device. */
  async reachesStockRmt(): Promise<boolean> {
    return !(await this.connected()).isTapewire;
  }

  end(): void {
    this.connection?.end();
    this.connection = undefined;
  }

  private async connected(): Promise<Connection> {
    this.connection ??= await Connection.to(this.remote, this.options, this.knownServers);
    return this.connection;
  }
}

/** GNU tar truncates a local file for a new archive, and forgets to ask that of a remote one. */
function startsNewArchive({ access, create, append }: OpenFlags, settings: RunSettings | undefined): boolean {
  if (!create || append) return false;
  return access === 'write' || (access === 'read-write' && settings?.verifies === true);
}

function removesWhatItWrites({ access }: OpenFlags, settings: RunSettings | undefined): boolean {
  return access !== 'read' && settings?.removesFiles === true;
}

function writesLaterVolume({ access }: OpenFlags, { terms, multiVolume }: RunSettings): boolean {
  return access !== 'read' && multiVolume && terms !== undefined;
}

/** Someone may have changed the tape while the link was down, so refuse to write over any data on it. */
async function refuseIfTapeHasData(device: RemoteDevice): Promise<void> {
  try {
    if (await tapeStatusOf(device)) await refuseUnofferedTape(device);
  } catch (error) {
    await device.close().catch(() => undefined);
    throw error;
  }
}

/** The program's open flags, plus those that it forgets and those that `run` needs. */
function flagsFor(flags: OpenFlags, settings: RunSettings | undefined, removesFiles: boolean): OpenFlags {
  return {
    ...flags,
    truncate: flags.truncate || startsNewArchive(flags, settings),
    sync: flags.sync || removesFiles,
    awaitsClose: settings !== undefined && !removesFiles,
    inOrder: settings !== undefined,
  };
}

function cannotConfirm(what: string): TapeError {
  return new TapeError(
    'ENOTSUP',
    `${what} cannot confirm that each record is stored, so tar could delete files that are not; ` +
      'use "tapewire tar --remove-files", which waits for the whole archive',
  );
}

function wouldRewriteInPlace(): TapeError {
  const problem = 'GNU tar deletes by moving the other members, which a lost link would damage';
  return new TapeError('ENOTSUP', `${problem}; use "tapewire tar --delete", which writes a new copy`);
}

/** A drive ignores O_SYNC, and answers for records that are only in its buffer. A pipe stores nothing. */
async function refuseUnlessFile(device: RemoteDevice, name: string): Promise<void> {
  const isFile = async (): Promise<boolean> => !(await tapeStatusOf(device)) && (await device.seek(0, 'current')) >= 0;
  if (!isDeviceName(name) && (await isFile().catch(() => false))) return;
  await device.close().catch(() => undefined);
  throw cannotConfirm('a tape, a device or a pipe behind a stock rmt');
}

/** Decides when writes may be answered early, and gives notice if a stock server forces lock-step. */
async function earlyAnswersOf(
  device: RemoteDevice,
  { access }: OpenFlags,
  supervisor: Supervisor,
): Promise<EarlyAnswers> {
  const { writeBehind, multiVolume, removesFiles } = supervisor.settings;
  if (removesFiles) return 'never';
  const { isStock } = device;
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
  return alwaysEarly ? 'always' : 'within-promise';
}

async function overlapped(device: RemoteDevice, flags: OpenFlags, supervisor: Supervisor): Promise<OverlappedDevice> {
  const answerEarly = await earlyAnswersOf(device, flags, supervisor);
  const { OverlappedDevice } = await import('./overlapped-device.js');
  return new OverlappedDevice(device, {
    window: supervisor.settings.window,
    answerEarly,
    meter: new RelayMeter(supervisor.tally, () => device.busyTime()),
    onLoss: (error) => supervisor.loss(error),
  });
}
