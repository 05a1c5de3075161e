// Looks for a backup that a write at the head would destroy, and brings the head back.
import { reachesLabel, startsBackup, type Hindrance } from '../../shared/device/backup-label.js';
import type { Device, TapeStatus } from '../../shared/device/device.js';
import { readAnySize } from '../../shared/device/first-record.js';
import { backToStartOf, isAtEndOfData, nothingFollows, tryToMove, tryToReachEnd } from '../../shared/device/motion.js';
import { hasCode, orUndefinedOn, TapeError } from '../../shared/system/errors.js';

type Drive = Pick<Device, 'read' | 'operate' | 'status' | 'tell'>;

/** Brings the head to where it stood, and says whether it has arrived. */
type WayBack = () => Promise<boolean>;

/** The driver has no count of records once it has spaced back over a filemark. So many are then counted by hand. */
const MOST_COUNTED = 64;

class BackupSearch {
  /** The filemarks between the head and where it stood. */
  private marks = 0;
  private hasLostCount = false;

  constructor(
    private readonly drive: Drive,
    private readonly place: TapeStatus,
    private readonly onFile: (count: number) => void,
  ) {}

  async run(): Promise<Hindrance | undefined> {
    const { drive, place } = this;
    const wayBack = await this.findWayBack();
    await this.backToStartOfFile();
    // A drive that is set to fixed blocks cannot read a label in a record of another size.
    if (place.blockSize !== 0) await drive.operate('setblk', 0).catch(orUndefinedOn('EIO', 'EINVAL'));
    const found = await this.searchFiles().finally(async () => {
      if (place.blockSize !== 0) await drive.operate('setblk', place.blockSize);
    });
    if (!(await wayBack())) throw await this.lost();
    return found;
  }

  private async backToStartOfFile(): Promise<void> {
    const { drive, place } = this;
    await backToStartOf(drive, place.fileNumber, this.marks).catch(async (error: unknown) => {
      if (place.fileNumber >= 0 || !hasCode(error, 'EIO')) throw error;
      if ((await this.tell()) === 0) return;
      // The head met damage, or perhaps the start of the tape. A search from the start misses nothing in either case.
      this.hasLostCount = true;
      await drive.operate('rewind');
    });
    this.marks = 0;
  }

  private async lost(): Promise<TapeError> {
    await tryToReachEnd(this.drive);
    const cause = 'the tape beyond the head cannot be checked for backups, so nothing is written';
    return new TapeError('EACCES', `${cause}; the head is now at the end of the data`);
  }

  private async findWayBack(): Promise<WayBack> {
    const { fileNumber, blockNumber } = this.place;
    if (blockNumber >= 0) return this.fromStartOfFile(() => this.space('fsr', blockNumber));
    // A seek makes the driver forget the file's number.
    const wayBack =
      fileNumber < 0
        ? ((await this.wayBackByBlock()) ?? (await this.wayBackByCount()))
        : ((await this.wayBackByCount()) ?? (await this.wayBackByBlock()));
    if (wayBack) return wayBack;
    const cause = 'the drive cannot say where its head is, so the tape cannot be checked for backups';
    throw new TapeError('EACCES', `${cause}; use "mt eod" to append, or "mt erase 0" to give up what lies ahead`);
  }

  private tell(): Promise<number | undefined> {
    return this.drive.tell().catch(orUndefinedOn('ENOSYS', 'EINVAL', 'EIO'));
  }

  private async space(operation: 'fsr' | 'bsr', count: number): Promise<void> {
    if (count > 0) await this.drive.operate(operation, count);
  }

  private fromStartOfFile(moveOn: () => Promise<void>): WayBack {
    const { drive, place } = this;
    return async () => {
      await this.backToStartOfFile();
      if (this.hasLostCount && place.fileNumber !== 0) return false;
      await moveOn();
      return place.fileNumber < 0 || (await drive.status()).fileNumber === place.fileNumber;
    };
  }

  private async wayBackByBlock(): Promise<WayBack | undefined> {
    const { drive } = this;
    const block = await this.tell();
    if (block === undefined) return undefined;
    return async () => (await tryToMove(drive, 'seek', block)) && (await drive.tell()) === block;
  }

  /** Undefined if the file's end is too far. The head has not moved then. */
  private async wayBackByCount(): Promise<WayBack | undefined> {
    const { drive } = this;
    let ahead = 0;
    while (ahead < MOST_COUNTED && (await tryToMove(drive, 'fsr'))) ahead++;
    if (ahead === MOST_COUNTED) return this.space('bsr', ahead).then(() => undefined);
    const { flags, blockNumber } = await drive.status();
    const isLastFile = flags.includes('EOD');
    if (!isLastFile && blockNumber !== 0) throw await this.lost();
    this.marks = Number(!isLastFile);
    return this.fromStartOfFile(() => drive.operate(isLastFile ? 'eod' : 'fsfm').then(() => this.space('bsr', ahead)));
  }

  private async searchFiles(): Promise<Hindrance | undefined> {
    const { drive } = this;
    for (;;) {
      this.onFile(this.marks);
      // Behind the early warning, a read at the end of the data makes the driver count a file too many.
      if (this.marks > 0 && (await nothingFollows(drive))) return undefined;
      const { bytes, stop } = await this.readStart();
      if (stop === 'mark') this.marks++;
      if (startsBackup(bytes)) return 'backup';
      if (stop === 'damage') return 'damage';
      if (stop === 'end') return undefined;
      if (stop === undefined && !(await this.passFile())) return this.hasLostCount ? 'damage' : undefined;
    }
  }

  /** False at the end of the data, and at damage, which may hide a filemark. */
  private async passFile(): Promise<boolean> {
    const isPassed = await tryToMove(this.drive, 'fsf');
    if (isPassed) this.marks++;
    else if (!(await isAtEndOfData(this.drive))) this.hasLostCount = true;
    return isPassed;
  }

  private async readStart(): Promise<{ bytes: Buffer; stop?: 'mark' | 'end' | 'damage' }> {
    const records: Buffer[] = [];
    while (!reachesLabel(records)) {
      const read = await readAnySize(this.drive).catch(orUndefinedOn('EIO', 'ENOMEM'));
      if (read?.record.length) {
        records.push(read.record);
        continue;
      }
      const bytes = Buffer.concat(records);
      const { flags, blockNumber } = await this.drive.status();
      if (flags.includes('EOD')) return { bytes, stop: 'end' };
      // A last file without a filemark ends in the same error as damage does.
      if (!read) return { bytes, stop: (await nothingFollows(this.drive)) ? 'end' : 'damage' };
      // Behind the early warning, the end of the data reads as nothing, again and again, and starts no file.
      return { bytes, stop: blockNumber === 0 ? 'mark' : 'end' };
    }
    return { bytes: Buffer.concat(records) };
  }
}

/** Rejects with `EACCES` where that cannot be found out. */
export async function hindranceAhead(drive: Drive, onFile: (count: number) => void): Promise<Hindrance | undefined> {
  const place = await drive.status();
  const { flags } = place;
  const isAtEnd = flags.includes('EOD') || flags.includes('EOT');
  if (isAtEnd || !flags.includes('ONLINE') || flags.includes('WR_PROT')) return undefined;
  if (!(await nothingFollows(drive))) return new BackupSearch(drive, place, onFile).run();
  // The try has left the driver saying EOD, which would show if nothing is written after all.
  if (flags.includes('BOT')) await drive.operate('rewind');
  return undefined;
}
