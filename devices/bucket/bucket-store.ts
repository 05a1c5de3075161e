import pMap from 'p-map';
import { parseStoreUrl } from '../../shared/device/store-url.js';
import { finishAll, orUndefinedOn } from '../../shared/system/errors.js';
import { whenFree } from '../busy-wait.js';
import type { TurnLock } from '../turn-lock.js';
import type { DriveRecord } from '../virtual/drive-file.js';
import type { Medium, TapeView } from '../virtual/medium.js';
import type { TapeSettings } from '../virtual/tape-settings.js';
import {
  noSuchTape,
  tapeExists,
  type LockedDrive,
  type LockedTape,
  type Note,
  type StoredTape,
  type TapeCaller,
  type TapeLayout,
  type TapeStore,
} from '../virtual/tape-store.js';
import { BucketTape } from './bucket-tape.js';
import { isLeased, LEASE_TIMES, writeWithoutLease } from './lease.js';
import { DriveLease, DRIVES_FOLDER, driveResource, TurnLease } from './drive-lease.js';
import { checkDeleting } from './format.js';
import type { ListedEntry } from './journal-keys.js';
import { Journals, type LeaseTimes } from './journal.js';
import { BLANK, rangeAfter, objectName, type Manifest } from './manifest.js';
import { Bucket, PARALLEL_REQUESTS } from './s3/bucket.js';
import { latestManifest, readOnlyAccess, TapeLease, tapeResource } from './tape-lease.js';
import { TapeListing } from './tape-listing.js';
import { TapeObjects } from './tape-objects.js';

export interface BucketOptions {
  /** Seconds for which a failing request is repeated. */
  timeout?: number | undefined;
  /** Called for trouble that loses no data. */
  onWarning?: ((text: string) => void) | undefined;
  /** For tests only: every user of a bucket must have the same times. */
  leaseTimes?: LeaseTimes;
}

const DEFAULT_TIMEOUT = 60;
/** Each poll costs a request, and a close on another server cannot be seen coming. */
const BUSY_PACE = { timeoutMs: 5000, pollMs: 250 };
const DRIVE_FOLDER = /^drives\/(0|[1-9]\d*)\/$/;

/** The store that several machines share. It makes no request until it is used. */
export class BucketStore implements TapeStore {
  readonly place: string;
  private readonly bucket: Bucket;
  private readonly journals: Journals;
  private readonly listing: TapeListing;

  constructor(url: string, options: BucketOptions = {}) {
    const { timeout = DEFAULT_TIMEOUT, onWarning = () => undefined, leaseTimes = LEASE_TIMES } = options;
    this.bucket = new Bucket(parseStoreUrl(url, 'store'), timeout * 1000);
    this.place = this.bucket.url;
    this.journals = new Journals(this.bucket, onWarning, leaseTimes);
    this.listing = new TapeListing(this.journals);
  }

  get ownWrites(): number {
    return this.journals.writes;
  }

  /** Rejects with an error that names the bucket, unless conditional writes and deletes work. */
  async check(): Promise<void> {
    await this.journals.checkBucket();
    await checkDeleting(this.bucket);
  }

  async hasDrive(drive: number): Promise<boolean> {
    return (await this.journals.newestOf(driveResource(drive).folder)) !== undefined;
  }

  async drives(): Promise<Map<number, DriveRecord>> {
    const readDrive = async (listed: ListedEntry): Promise<(readonly [number, DriveRecord])[]> => {
      const number = DRIVE_FOLDER.exec(listed.folder)?.[1];
      const latest = number && (await this.journals.latest<DriveRecord>(listed.folder, listed));
      return latest ? [[Number(number), latest.entry.state] as const] : [];
    };
    const found = await pMap(await this.journals.newestBelow(DRIVES_FOLDER), readDrive, PARALLEL_REQUESTS);
    return new Map(found.flat().sort(([a], [b]) => a - b));
  }

  async addDrive(drive: number, record: DriveRecord): Promise<void> {
    await writeWithoutLease(this.journals, driveResource(drive), undefined, record).catch(orUndefinedOn('EBUSY'));
  }

  driveKey(drive: number): string {
    return `${this.place}/${driveResource(drive).folder}`;
  }

  tapeKey(name: string): string {
    return `${this.place}/${tapeResource(name).folder}`;
  }

  lockDrive(drive: number, use: { rewinds: boolean }): Promise<LockedDrive> {
    return DriveLease.take(this.journals, drive, use);
  }

  async isDriveLocked(drive: number): Promise<boolean> {
    return isLeased(this.journals, await this.journals.latest(driveResource(drive).folder));
  }

  whenFree<T>(key: string, attempt: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return whenFree(key, attempt, signal, BUSY_PACE);
  }

  turnLock(drive: number): TurnLock {
    return new TurnLease(this.journals, drive, BUSY_PACE);
  }

  loanNote(drive: number): Note {
    const { bucket } = this;
    const key = `loans/${drive}.json`;
    return {
      place: `${this.place}/${key}`,
      read: () => bucket.getText(key),
      write: (text) => bucket.putText(key, text),
      remove: () => bucket.remove([key]),
    };
  }

  tapes(names?: string[]): Promise<StoredTape[]> {
    return this.listing.tapes(names);
  }

  async layoutOf(name: string): Promise<TapeLayout & { free: number }> {
    return { ...this.listing.layoutOf(name), free: Infinity };
  }

  addressOf(name: string): string {
    return `${this.place}/${name}.tap`;
  }

  async settingsOf(name: string): Promise<TapeSettings> {
    return (await this.manifestOf(name)).settings;
  }

  async checkTape(name: string): Promise<void> {
    await this.manifestOf(name);
  }

  async createTape(name: string, settings: TapeSettings): Promise<void> {
    const resource = tapeResource(name);
    await this.whenFree(this.tapeKey(name), async () => {
      const latest = await latestManifest(this.journals, name);
      const earlier = latest?.entry.state;
      if (earlier && !earlier.deleted) throw tapeExists(name);
      const { garbage = [], abandoned } = earlier ?? {};
      await writeWithoutLease(this.journals, resource, latest, { settings, ...BLANK, garbage, abandoned });
    });
  }

  async openTape(name: string, caller: TapeCaller = {}): Promise<Medium> {
    const lease = await TapeLease.take(this.journals, name);
    return new BucketTape(this.tapeKey(name), lease, new TapeObjects(this.bucket, name), caller);
  }

  /** Opens a tape read-only, for keys that may not write, or a bucket that is over its quota or unfit for leases. */
  async openTapeWithoutLease(name: string, caller: TapeCaller): Promise<Medium> {
    const access = readOnlyAccess(await this.manifestOf(name));
    return new BucketTape(this.tapeKey(name), access, new TapeObjects(this.bucket, name), caller);
  }

  viewTape(name: string): Promise<TapeView> {
    return this.openTapeWithoutLease(name, {});
  }

  async withLockedTape(name: string, action: (tape: LockedTape) => Promise<void>): Promise<void> {
    const lease = await this.whenFree(this.tapeKey(name), () => TapeLease.take(this.journals, name));
    const tape: LockedTape = {
      settings: lease.manifest.settings,
      saveSettings: (settings) => lease.commit({ settings }),
      remove() {
        lease.willDrop(rangeAfter([], objectName(lease.epoch, 0)));
        return lease.commit({ ...BLANK, deleted: true });
      },
    };
    await finishAll(
      () => action(tape),
      () => lease.release(),
    );
  }

  private async manifestOf(name: string): Promise<Manifest> {
    const manifest = (await latestManifest(this.journals, name))?.entry.state;
    if (!manifest || manifest.deleted) throw noSuchTape(name, this.place);
    return manifest;
  }
}
