// Looks for a backup that a write at the head would destroy, and brings the head back.
import { LABEL_REACH, startsBackup } from '../../shared/device/backup-label.js';
import type { Device, TapeStatus } from '../../shared/device/device.js';
import { readAnySize } from '../../shared/device/first-record.js';
import {
  backToStartOf,
  isAtEndOfData,
  MAX_FAILURES,
  nothingFollows,
  tryToMove,
  tryToReachEnd,
} from '../../shared/device/motion.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { orUndefinedOn, TapeError } from '../../shared/system/errors.js';

type Drive = Pick<Device, 'read' | 'operate' | 'status'>;

/** Brings the head from the start of its file to where it stood. */
type WayBack = () => Promise<unknown>;

/** No backup has smaller records than a tar block. */
const MOST_RECORDS = LABEL_REACH / 512;
/** The driver has no count of records once it has spaced back over a filemark. So many are then counted by hand. */
const MOST_COUNTED = 64;

class BackupSearch {
  /** The filemarks between the head and where it stood. */
  private marks = 0;
  private hasMetDamage = false;

  constructor(
    private readonly drive: Drive,
    private readonly place: TapeStatus,
    private readonly onFile: (count: number) => void,
  ) {}

  async run(): Promise<boolean> {
    const { drive, place } = this;
    const wayBack = await this.findWayBack();
    if (!wayBack) return false;
    await backToStartOf(drive, place.fileNumber, this.marks);
    this.marks = 0;
    // A drive that is set to fixed blocks cannot read a label in a record of another size.
    if (place.blockSize !== 0) await drive.operate('setblk', 0).catch(orUndefinedOn('EIO', 'EINVAL'));
    const isFound = await this.searchFiles().finally(async () => {
      if (place.blockSize !== 0) await drive.operate('setblk', place.blockSize);
    });
    if (this.hasMetDamage && place.fileNumber > 0) throw await this.lost();
    await backToStartOf(drive, place.fileNumber, this.marks);
    await wayBack();
    if ((await drive.status()).fileNumber !== place.fileNumber) throw await this.lost();
    return isFound;
  }

  private async lost(): Promise<TapeError> {
    await tryToReachEnd(this.drive);
    const cause = 'the tape beyond the head cannot be checked for backups, so nothing is written';
    return new TapeError('EACCES', `${cause}; the head is now at the end of the data`);
  }

  /** Undefined if there is none. The head has not moved then. */
  private async findWayBack(): Promise<WayBack | undefined> {
    const { drive } = this;
    const { blockNumber } = this.place;
    const space = async (operation: 'fsr' | 'bsr', count: number): Promise<void> => {
      if (count > 0) await drive.operate(operation, count);
    };
    if (blockNumber >= 0) return () => space('fsr', blockNumber);
    let ahead = 0;
    while (ahead < MOST_COUNTED && (await tryToMove(drive, 'fsr'))) ahead++;
    if (ahead === MOST_COUNTED) return space('bsr', ahead).then(() => undefined);
    const { flags, blockNumber: record } = await drive.status();
    const isLastFile = flags.includes('EOD');
    if (!isLastFile && record !== 0) throw await this.lost();
    this.marks = Number(!isLastFile);
    return () => drive.operate(isLastFile ? 'eod' : 'fsfm').then(() => space('bsr', ahead));
  }

  private async searchFiles(): Promise<boolean> {
    const { drive } = this;
    for (let failures = 0; failures < MAX_FAILURES;) {
      this.onFile(this.marks);
      const { bytes, isEnded } = await this.readStart();
      if (await isAtEndOfData(drive)) return startsBackup(bytes);
      if (isEnded) this.marks++;
      if (startsBackup(bytes)) return true;
      if (isEnded) continue;
      const isPassed = await tryToMove(drive, 'fsf');
      if (!isPassed && (await isAtEndOfData(drive))) return false;
      this.marks += Number(isPassed);
      this.hasMetDamage ||= !isPassed;
      failures = isPassed ? 0 : failures + 1;
    }
    return false;
  }

  private async readStart(): Promise<{ bytes: Buffer; isEnded: boolean }> {
    const records: Buffer[] = [];
    while (totalBytes(records) < LABEL_REACH && records.length < MOST_RECORDS) {
      const read = await readAnySize(this.drive).catch(orUndefinedOn('EIO', 'ENOMEM'));
      if (!read?.record.length) return { bytes: Buffer.concat(records), isEnded: read !== undefined };
      records.push(read.record);
    }
    return { bytes: Buffer.concat(records), isEnded: false };
  }
}

/** False too where the driver does not know the head's place, since the head could not be brought back there. */
export async function hasBackupAhead(drive: Drive, onFile: (count: number) => void): Promise<boolean> {
  const place = await drive.status();
  const { flags, fileNumber } = place;
  const isAtEnd = flags.includes('EOD') || flags.includes('EOT');
  if (isAtEnd || !flags.includes('ONLINE') || flags.includes('WR_PROT') || fileNumber < 0) return false;
  return !(await nothingFollows(drive)) && new BackupSearch(drive, place, onFile).run();
}
