// A job's access to one address: a connection to a server or this machine's own devices, and the turn at the drive.
import { bucketAt } from '../devices/bucket-at.js';
import type { LocalOptions } from '../devices/open-local.js';
import { MAX_CHANGER_REQUEST_BYTES, type ChangerRequest } from '../protocol/changer-requests.js';
import { encodeOpenFlags, type WireFlags } from '../protocol/open-flags.js';
import { noChanger, type Changer, type ListedTape } from '../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import { chosenStore } from '../shared/device/store-url.js';
import { noTurns, type Exclusion, type Turn } from '../shared/device/turn.js';
import { abortError, hasCode, TapeError, throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { MIB } from '../shared/text/sizes.js';
import { parseAddress, type Address, type Remote } from './address.js';
import type { Connection } from './connection.js';
import type { AddressOptions, TransferOptions } from './open-address.js';
import { KnownServers } from './resuming/known-servers.js';
import { ConnectFailure } from './transports/transport.js';

export interface LinkUse {
  /** As in `WireFlags`. */
  jobId?: string | undefined;
  /** Whether the job is a new writer, which ends a hold that a killed client of the same user has left. */
  writes?: boolean;
  knownServers?: KnownServers;
  /** Ends the connection with the first close. */
  isForOneOpen?: boolean;
}

export interface OpenUse {
  /** First asks a stock server what kind of device it has, to keep requests in flight where that is safe. */
  overlap?: boolean;
  /** Called once the device takes calls. On a Tapewire server, that is before the open has been answered. */
  onUsable?: (device: BulkDevice) => void;
}

const MAX_LIST_BYTES = 64 * MIB;
/** The time limit for ending a turn. The job's outcome is known by then, so a broken link is not waited for. */
const END_TURN_TIMEOUT_MS = 2000;

export async function localOptions(path: string, options: AddressOptions): Promise<LocalOptions> {
  const { signal, onNotice, dataFolder = defaultDataFolder() } = options;
  const changer = options.changer ?? process.env.TAPEWIRE_CHANGER;
  const bucket = await bucketAt(chosenStore(options.store, options.dataFolder), { onWarning: onNotice });
  return { signal, onNotice, dataFolder, bucket, robot: changer ? { changer, devices: [path] } : undefined };
}

function changerJson(request: ChangerRequest): Buffer {
  const json = Buffer.from(JSON.stringify(request));
  if (json.length <= MAX_CHANGER_REQUEST_BYTES) return json;
  throw usageError(`the names take more than ${MAX_CHANGER_REQUEST_BYTES} bytes; give fewer`);
}

export class DriveLink {
  /** How often the turn was lost with a session, so that others may have used the drive. */
  lostTurns = 0;
  private readonly parsed: Address;
  private readonly knownServers: KnownServers;
  private connection: Connection | undefined;
  private isStock = false;
  private local: LocalOptions | undefined;
  private localTurn: Turn | undefined;
  /** Whom the job's turn keeps out, while it has a turn. */
  private excludes: Exclusion | undefined;
  private hasNoTurns = false;

  constructor(
    readonly address: string,
    private readonly options: TransferOptions,
    private readonly use: LinkUse = {},
  ) {
    this.parsed = parseAddress(address, options.forceLocal);
    this.knownServers = use.knownServers ?? new KnownServers();
  }

  /**
   * Takes the turn, or changes whom it keeps out. Does nothing for a file or on a stock server. `sendAlong` may make
   * requests that are pipelined with this one.
   */
  async takeTurn(excludes: Exclusion, sendAlong?: () => void): Promise<void> {
    const { remote } = this.parsed;
    if (this.hasNoTurns) return;
    try {
      throwIfAborted(this.options.signal);
      await (remote ? this.takeRemoteTurn(remote, excludes, sendAlong) : this.takeLocalTurn(excludes));
      this.excludes = excludes;
    } catch (error) {
      this.hasNoTurns = hasCode(error, 'ENOTSUP');
      if (!this.hasNoTurns) throw this.explained(error);
    }
  }

  async open(asked: OpenFlags, use: OpenUse = {}): Promise<BulkDevice> {
    const { remote } = this.parsed;
    const flags = { ...asked, awaitsClose: true };
    try {
      throwIfAborted(this.options.signal);
      if (remote) return await this.openRemote(remote, flags, use);
      const device = await this.openLocally(flags);
      use.onUsable?.(device);
      return device;
    } catch (error) {
      throw this.explained(error);
    }
  }

  /** Rejects with `ENOTSUP` if the drive has no changer. */
  async changer(): Promise<Changer> {
    const { remote, path: drive } = this.parsed;
    if (!remote) {
      const { changerOf } = await import('../devices/changers/local-changer.js');
      return changerOf(drive, 'administrator', await this.localSettings());
    }
    const connection = await this.toTapewire(remote);
    if (!connection) throw noChanger('this server cannot change tapes; run tapewire-rmt there');
    return {
      async list() {
        const json = changerJson({ drive, action: 'list' });
        return (await connection.fetchJson({ kind: 'changer', json }, MAX_LIST_BYTES)) as ListedTape[];
      },
      async change(change) {
        await connection.call({ kind: 'changer', json: changerJson({ drive, ...change }) });
      },
    };
  }

  /** Ends the turn and the connection, and never throws. Call it once the device is closed. */
  async close(): Promise<void> {
    const { connection, excludes, localTurn } = this;
    this.excludes = undefined;
    this.localTurn = undefined;
    await localTurn?.end();
    if (connection && excludes) {
      const timer = setTimeout(() => connection.requester.fail(abortError()), END_TURN_TIMEOUT_MS);
      await connection.call({ kind: 'close' }).catch(() => undefined);
      clearTimeout(timer);
    }
    this.hangUp();
  }

  private hangUp(): void {
    this.connection?.end();
    this.connection = undefined;
  }

  private async localSettings(): Promise<LocalOptions> {
    this.local ??= await localOptions(this.parsed.path, this.options);
    return { ...this.local, turn: this.localTurn };
  }

  private async takeLocalTurn(excludes: Exclusion): Promise<void> {
    const { inBucket, path } = this.parsed;
    if (inBucket) throw noTurns();
    if (this.localTurn) return this.localTurn.exclude(excludes);
    const { makingFirstDrive, takeLocalTurn } = await import('../devices/first-use.js');
    const here = await this.localSettings();
    this.localTurn = await makingFirstDrive(path, here, () => takeLocalTurn(path, excludes, here));
  }

  private async openLocally(flags: OpenFlags): Promise<BulkDevice> {
    const { inBucket, path } = this.parsed;
    if (inBucket) {
      const { openStoredTape } = await import('../devices/bucket/open-by-url.js');
      return openStoredTape(path, flags, this.options);
    }
    const { makingFirstDrive, openLocal } = await import('../devices/first-use.js');
    const here = { ...(await this.localSettings()), images: true };
    return makingFirstDrive(path, here, () => openLocal(path, flags, here));
  }

  /** A session that has ended while the job waited for a tape is replaced, and the new one takes the turn again. */
  private async connected(remote: Remote): Promise<Connection> {
    if (this.connection && !this.connection.requester.failure) return this.connection;
    if (this.excludes) this.lostTurns++;
    this.hangUp();
    const { Connection } = await import('./connection.js');
    const connection = await Connection.to(remote, this.options, this.knownServers);
    this.isStock = !connection.isTapewire;
    try {
      if (this.excludes) await this.askForTurn(connection, this.excludes);
    } catch (error) {
      connection.end();
      throw error;
    }
    this.connection = connection;
    return connection;
  }

  /** Returns undefined for a stock server. */
  private async toTapewire(remote: Remote): Promise<Connection | undefined> {
    const connection = this.isStock ? undefined : await this.connected(remote);
    return this.isStock ? undefined : connection;
  }

  private askForTurn(connection: Connection, excludes: Exclusion): Promise<unknown> {
    const { jobId, writes } = this.use;
    const exclusion = { sole: excludes === 'all', soleWriter: excludes === 'writers' };
    const flags = encodeOpenFlags({ access: writes ? 'write' : 'read', turn: true, jobId, ...exclusion });
    return connection.call({ kind: 'open', name: this.parsed.path, flags });
  }

  private async takeRemoteTurn(remote: Remote, excludes: Exclusion, sendAlong?: () => void): Promise<void> {
    const connection = await this.toTapewire(remote);
    if (!connection) throw noTurns();
    const asking = this.askForTurn(connection, excludes);
    sendAlong?.();
    await asking.catch(async (error: unknown) => {
      if (!this.excludes || !hasCode(error, 'ERR_CONNECTION_LOST')) throw error;
      await this.askForTurn(await this.connected(remote), excludes);
    });
  }

  private async openRemote(
    remote: Remote,
    flags: OpenFlags,
    { overlap, onUsable: behind }: OpenUse,
  ): Promise<BulkDevice> {
    const [connection, { RemoteDevice }] = await Promise.all([this.connected(remote), import('./remote-device.js')]);
    const afterClose = (): void => {
      // GNU rmt exits after a close.
      if (this.isStock || this.use.isForOneOpen) this.hangUp();
    };
    try {
      const named: WireFlags = { ...flags, jobId: this.use.jobId };
      const device = await RemoteDevice.open(connection, this.parsed.path, named, afterClose, behind);
      if (overlap) await device.allowOverlap(this.options);
      return device;
    } catch (error) {
      afterClose();
      throw error;
    }
  }

  /** Adds a hint for a local file name with a colon, such as a time of day, which parses as a host and a path. */
  private explained(error: unknown): TapeError {
    const { address } = this;
    const context = { operation: 'open', address };
    const isUnknownHost = error instanceof ConnectFailure && error.kind === 'unknown';
    if (!isUnknownHost || this.parsed.remote?.scheme) return toTapeError(error, context);
    const hint = `if this is a local file, write ./${address} or pass --force-local`;
    return new TapeError(error.code, `${error.reason}; ${hint}`, { ...context, cause: error.cause });
  }
}
