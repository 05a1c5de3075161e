// The two leases of a drive: one for each open, and one for a job's turn.
import type { Exclusion, Turn } from '../../shared/device/turn.js';
import { hasCode } from '../../shared/system/errors.js';
import type { WaitLimits } from '../busy-wait.js';
import { turnIsTaken, type TurnLock } from '../turn-lock.js';
import type { DriveRecord } from '../virtual/drive-file.js';
import { AT_START } from '../virtual/driver-state.js';
import { noSuchDrive, type LockedDrive } from '../virtual/tape-store.js';
import { Lease, isLeased, type Resource } from './lease.js';
import type { Journals } from './journal.js';

export const DRIVES_FOLDER = 'drives/';

export function driveResource(drive: number): Resource {
  return { folder: `${DRIVES_FOLDER}${drive}/`, title: 'the drive' };
}

const isSame = (a: DriveRecord, b: DriveRecord): boolean => JSON.stringify(a) === JSON.stringify(b);

function withHeadAt(item: 0 | 'end', record: DriveRecord): DriveRecord {
  return { ...record, ...AT_START, item, imageSize: 0 };
}

/**
 * The lease on one drive. Recording every motion would cost requests, so the head's position is stored only on release.
 * Until then the journal says what is right if we die: the start for a rewinding name, else the end of the data.
 */
export class DriveLease implements LockedDrive {
  private constructor(
    private readonly lease: Lease<DriveRecord>,
    public record: DriveRecord,
    private readonly rewinds: boolean,
  ) {}

  static async take(journals: Journals, drive: number, { rewinds }: { rewinds: boolean }): Promise<DriveLease> {
    let found: DriveRecord | undefined;
    const lease = await Lease.take<DriveRecord>(journals, driveResource(drive), ({ state }) => {
      if (!state) throw noSuchDrive(drive, journals.bucket.url);
      found = state;
      return withHeadAt(rewinds ? 0 : 'end', state);
    });
    return new DriveLease(lease, found!, rewinds);
  }

  async save(record: DriveRecord): Promise<void> {
    this.record = record;
    const afterCrash = withHeadAt(this.rewinds && record.item === 0 ? 0 : 'end', record);
    if (!isSame(afterCrash, this.lease.state)) await this.lease.commit(afterCrash);
  }

  async release(last = this.record): Promise<void> {
    try {
      await this.lease.release(last);
    } catch (error) {
      // The lease will expire, and leave the head where it belongs.
      const isSafe = !hasCode(error, 'ESTALE') && isSame({ ...last, imageSize: 0 }, this.lease.state);
      if (!isSafe) throw error;
    }
  }
}

/** The lock behind the turns at a drive: a lease whose state says whom the turn excludes. */
export class TurnLease implements TurnLock {
  readonly key: string;
  private readonly resource: Resource;

  constructor(
    private readonly journals: Journals,
    drive: number,
    readonly waitLimits: WaitLimits,
  ) {
    this.resource = { folder: `turns/${driveResource(drive).folder}`, title: 'the turn' };
    this.key = `${journals.bucket.url}/${this.resource.folder}`;
  }

  async take(whom: Exclusion): Promise<Turn> {
    const lease = await Lease.take(this.journals, this.resource, () => whom).catch((error: unknown) => {
      throw hasCode(error, 'EBUSY') ? turnIsTaken() : error;
    });
    return {
      key: this.key,
      exclude: (others) => lease.commit(others),
      // A lease that cannot be released expires.
      end: () => lease.release().catch(() => undefined),
    };
  }

  async excluded(): Promise<Exclusion | undefined> {
    const latest = await this.journals.latest<Exclusion | null>(this.resource.folder);
    return (isLeased(this.journals, latest) && latest?.entry.state) || undefined;
  }
}
