import { parseStoreUrl } from '../../shared/device/store-url.js';
import { finishAll, orUndefinedOn } from '../../shared/system/errors.js';
import { whenFree } from '../busy-wait.js';
import type { TurnLock } from '../turn.js';
import type { DriveRecord } from '../virtual/drive-file.js';
import type { Medium } from '../virtual/medium.js';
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
import { writeUnclaimed } from './claim.js';
import { DriveClaim, DRIVES_FOLDER, driveSubject } from './drive-claim.js';
import { checkDeleting } from './format.js';
import { inParallel } from './in-parallel.js';
import { Ledgers } from './ledger.js';
import { BLANK, gapBehind, objectName, type Manifest } from './manifest.js';
import { Bucket } from './s3/bucket.js';
import { latestManifest, readOnlyHold, TapeClaim, tapeSubject } from './tape-claim.js';
import { TapeListing } from './tape-listing.js';
import { TapeObjects } from './tape-objects.js';
import { TurnClaim } from './turn-claim.js';

export interface BucketOptions {
  /** Seconds for which a failing request is repeated. */
  timeout?: number | undefined;
  /** Is told of trouble that loses no data. */
  onWarning?: ((text: string) => void) | undefined;
}

const DEFAULT_TIMEOUT = 60;
/** Each look costs a request, and a close on another server cannot be seen coming. */
const BUSY_PACE = { patienceMs: 5000, pollMs: 250 };
const DRIVE_FOLDER = /^drives\/(0|[1-9]\d*)\/$/;

/** The store that several machines share. It makes no request until it is used. */
export class BucketStore implements TapeStore {
  readonly place: string;
  private readonly bucket: Bucket;
  private readonly ledgers: Ledgers;
  private readonly listing: TapeListing;

  constructor(url: string, { timeout = DEFAULT_TIMEOUT, onWarning = () => undefined }: BucketOptions = {}) {
    this.bucket = new Bucket(parseStoreUrl(url, 'store'), timeout * 1000);
    this.place = this.bucket.url;
    this.ledgers = new Ledgers(this.bucket, onWarning);
    this.listing = new TapeListing(this.ledgers);
  }

  get ownWrites(): number {
    return this.ledgers.writes;
  }

  /** Rejects, and names the bucket, unless it can do all that is needed. */
  async check(): Promise<void> {
    await this.ledgers.checkBucket();
    await checkDeleting(this.bucket);
  }

  async hasDrive(drive: number): Promise<boolean> {
    const entries = await this.ledgers.newestBelow(driveSubject(drive).folder);
    return entries.length > 0;
  }

  async drives(): Promise<Map<number, DriveRecord>> {
    const found = await inParallel(await this.ledgers.newestBelow(DRIVES_FOLDER), async (listed) => {
      const number = DRIVE_FOLDER.exec(listed.folder)?.[1];
      const latest = number && (await this.ledgers.latest<DriveRecord>(listed.folder, listed));
      return latest ? [[Number(number), latest.entry.state] as const] : [];
    });
    return new Map(found.flat().sort(([a], [b]) => a - b));
  }

  async addDrive(drive: number, record: DriveRecord): Promise<void> {
    await writeUnclaimed(this.ledgers, driveSubject(drive), undefined, record).catch(orUndefinedOn('EBUSY'));
  }

  driveKey(drive: number): string {
    return `${this.place}/${driveSubject(drive).folder}`;
  }

  tapeKey(name: string): string {
    return `${this.place}/${tapeSubject(name).folder}`;
  }

  lockDrive(drive: number, use: { rewinds: boolean }): Promise<LockedDrive> {
    return DriveClaim.take(this.ledgers, drive, use);
  }

  whenFree<T>(key: string, attempt: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return whenFree(key, attempt, signal, BUSY_PACE);
  }

  turnLock(drive: number): TurnLock {
    return new TurnClaim(this.ledgers, drive, BUSY_PACE);
  }

  loanNote(drive: number): Note {
    const { bucket } = this;
    const key = `loans/${drive}.json`;
    return {
      place: `${this.place}/${key}`,
      read: () => bucket.getText(key),
      write: (text) => bucket.put(key, Buffer.from(text)),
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
    const subject = tapeSubject(name);
    await this.whenFree(this.tapeKey(name), async () => {
      const latest = await latestManifest(this.ledgers, name);
      const earlier = latest?.entry.state;
      if (earlier && !earlier.deleted) throw tapeExists(name);
      const { garbage = [], abandoned } = earlier ?? {};
      await writeUnclaimed(this.ledgers, subject, latest, { settings, ...BLANK, garbage, abandoned });
    });
  }

  async openTape(name: string, caller: TapeCaller = {}): Promise<Medium> {
    const claim = await TapeClaim.take(this.ledgers, name);
    return new BucketTape(this.tapeKey(name), claim, new TapeObjects(this.bucket, name), caller);
  }

  /** For keys that may only read, and for a bucket that is over its quota. */
  async openTapeUnclaimed(name: string, caller: TapeCaller): Promise<Medium> {
    const hold = readOnlyHold(await this.manifestOf(name));
    return new BucketTape(this.tapeKey(name), hold, new TapeObjects(this.bucket, name), caller);
  }

  async withLockedTape(name: string, action: (tape: LockedTape) => Promise<void>): Promise<void> {
    const claim = await this.whenFree(this.tapeKey(name), () => TapeClaim.take(this.ledgers, name));
    const tape: LockedTape = {
      settings: claim.manifest.settings,
      saveSettings: (settings) => claim.commit({ settings }),
      remove() {
        claim.willDrop(gapBehind([], objectName(claim.epoch, 0)));
        return claim.commit({ ...BLANK, deleted: true });
      },
    };
    await finishAll(
      () => action(tape),
      () => claim.release(),
    );
  }

  private async manifestOf(name: string): Promise<Manifest> {
    const manifest = (await latestManifest(this.ledgers, name))?.entry.state;
    if (!manifest || manifest.deleted) throw noSuchTape(name, this.place);
    return manifest;
  }
}
