import { hasCode } from '../../shared/system/errors.js';
import type { DriveRecord } from '../virtual/drive-file.js';
import { AT_START } from '../virtual/driver-state.js';
import { noSuchDrive, type LockedDrive } from '../virtual/tape-store.js';
import { Claim, type Subject } from './claim.js';
import type { Ledgers } from './ledger.js';

export const DRIVES_FOLDER = 'drives/';

export function driveSubject(drive: number): Subject {
  return { folder: `${DRIVES_FOLDER}${drive}/`, title: 'the drive' };
}

const isSame = (a: DriveRecord, b: DriveRecord): boolean => JSON.stringify(a) === JSON.stringify(b);

function withHeadAt(item: 0 | 'end', record: DriveRecord): DriveRecord {
  return { ...record, ...AT_START, item, imageSize: 0 };
}

/**
 * The claim on one drive. Noting every motion would cost requests, so the head's place is stored only on release.
 * Until then the ledger says what is right if we die: the start for a rewinding name, else the end of the data.
 */
export class DriveClaim implements LockedDrive {
  private constructor(
    private readonly claim: Claim<DriveRecord>,
    public record: DriveRecord,
    private readonly rewinds: boolean,
  ) {}

  static async take(ledgers: Ledgers, drive: number, { rewinds }: { rewinds: boolean }): Promise<DriveClaim> {
    let found: DriveRecord | undefined;
    const claim = await Claim.take<DriveRecord>(ledgers, driveSubject(drive), ({ state }) => {
      if (!state) throw noSuchDrive(drive, ledgers.bucket.url);
      found = state;
      return withHeadAt(rewinds ? 0 : 'end', state);
    });
    return new DriveClaim(claim, found!, rewinds);
  }

  async save(record: DriveRecord): Promise<void> {
    this.record = record;
    const ifWeDie = withHeadAt(this.rewinds && record.item === 0 ? 0 : 'end', record);
    if (!isSame(ifWeDie, this.claim.state)) await this.claim.commit(ifWeDie);
  }

  async release(last = this.record): Promise<void> {
    try {
      await this.claim.release(last);
    } catch (error) {
      // The claim will lapse, and leave the head where it belongs.
      const isHarmless = !hasCode(error, 'ESTALE') && isSame({ ...last, imageSize: 0 }, this.claim.state);
      if (!isHarmless) throw error;
    }
  }
}
