// Looks for a backup that a write at the head would destroy, and brings the head back.
import { coversLabel, startsBackup, type ProtectedData } from '../../shared/device/backup-label.js';
import type { Device, TapeStatus } from '../../shared/device/device.js';
import { readAnySize } from '../../shared/device/first-record.js';
import { backToStartOf, isAtEndOfData, nothingFollows, tryToMove, tryToReachEnd } from '../../shared/device/motion.js';
import { hasCode, orUndefinedOn, TapeError } from '../../shared/system/errors.js';

type Drive = Pick<Device, 'read' | 'operate' | 'status' | 'tell'>;

/** Moves the head back to where the search began, and returns whether it has arrived. */
type ReturnMove = () => Promise<boolean>;

/** The driver loses its record count when it spaces back over a filemark. We then count up to this many ourselves. */
const MAX_COUNTED = 64;

class BackupSearch {
  /** The filemarks between the head and where it stood. */
  private marks = 0;
  private hasLostCount = false;

  constructor(
    private readonly drive: Drive,
    private readonly place: TapeStatus,
    private readonly onFile: (count: number) => void,
  ) {}

  async run(): Promise<ProtectedData | undefined> {
    const { drive, place } = this;
    const moveBack = await this.planReturn();
    await this.backToStartOfFile();
    // A drive that is set to fixed blocks cannot read a label in a record of another size.
    if (place.blockSize !== 0) await drive.operate('setblk', 0).catch(orUndefinedOn('EIO', 'EINVAL'));
    const found = await this.searchFiles().finally(async () => {
      if (place.blockSize !== 0) await drive.operate('setblk', place.blockSize);
    });
    if (!(await moveBack())) throw await this.giveUp();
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

  private async giveUp(): Promise<TapeError> {
    await tryToReachEnd(this.drive);
    const cause = 'the tape beyond the head cannot be checked for backups, so nothing is written';
    return new TapeError('EACCES', `${cause}; the head is now at the end of the data`);
  }

  private async planReturn(): Promise<ReturnMove> {
    const { fileNumber, blockNumber } = this.place;
    if (blockNumber >= 0) return this.fromStartOfFile(() => this.space('fsr', blockNumber));
    // A seek makes the driver forget the file's number.
    const moveBack =
      fileNumber < 0
        ? ((await this.returnByBlock()) ?? (await this.returnByCount()))
        : ((await this.returnByCount()) ?? (await this.returnByBlock()));
    if (moveBack) return moveBack;
    const cause = 'the drive cannot say where its head is, so the tape cannot be checked for backups';
    throw new TapeError('EACCES', `${cause}; use "mt eod" to append, or "mt erase 0" to give up what lies ahead`);
  }

  private tell(): Promise<number | undefined> {
    return this.drive.tell().catch(orUndefinedOn('ENOSYS', 'EINVAL', 'EIO'));
  }

  private async space(operation: 'fsr' | 'bsr', count: number): Promise<void> {
    if (count > 0) await this.drive.operate(operation, count);
  }

  private fromStartOfFile(moveOn: () => Promise<void>): ReturnMove {
    const { drive, place } = this;
    return async () => {
      await this.backToStartOfFile();
      if (this.hasLostCount && place.fileNumber !== 0) return false;
      await moveOn();
      return place.fileNumber < 0 || (await drive.status()).fileNumber === place.fileNumber;
    };
  }

  private async returnByBlock(): Promise<ReturnMove | undefined> {
    const { drive } = this;
    const block = await this.tell();
    if (block === undefined) return undefined;
    return async () => (await tryToMove(drive, 'seek', block)) && (await drive.tell()) === block;
  }

  /** Returns undefined, with the head where it was, if the file's end is too far away. */
  private async returnByCount(): Promise<ReturnMove | undefined> {
    const { drive } = this;
    let ahead = 0;
    while (ahead < MAX_COUNTED && (await tryToMove(drive, 'fsr'))) ahead++;
    if (ahead === MAX_COUNTED) return this.space('bsr', ahead).then(() => undefined);
    const { flags, blockNumber } = await drive.status();
    const isLastFile = flags.includes('EOD');
    if (!isLastFile && blockNumber !== 0) throw await this.giveUp();
    this.marks = Number(!isLastFile);
    return this.fromStartOfFile(() => drive.operate(isLastFile ? 'eod' : 'fsfm').then(() => this.space('bsr', ahead)));
  }

  private async searchFiles(): Promise<ProtectedData | undefined> {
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

  /** Returns false at the end of the data, and at damage, which may hide a filemark. */
  private async passFile(): Promise<boolean> {
    const isPassed = await tryToMove(this.drive, 'fsf');
    if (isPassed) this.marks++;
    else if (!(await isAtEndOfData(this.drive))) this.hasLostCount = true;
    return isPassed;
  }

  private async readStart(): Promise<{ bytes: Buffer; stop?: 'mark' | 'end' | 'damage' }> {
    const records: Buffer[] = [];
    while (!coversLabel(records)) {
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

/** Returns what a write at the head would destroy, if it is protected. Rejects with `EACCES` if that is unknowable. */
export async function protectedDataAhead(
  drive: Drive,
  onFile: (count: number) => void,
): Promise<ProtectedData | undefined> {
  const place = await drive.status();
  const { flags } = place;
  const isAtEnd = flags.includes('EOD') || flags.includes('EOT');
  if (isAtEnd || !flags.includes('ONLINE') || flags.includes('WR_PROT')) return undefined;
  if (!(await nothingFollows(drive))) return new BackupSearch(drive, place, onFile).run();
  // The probe has left the driver reporting EOD, which would show if nothing is written after all.
  if (flags.includes('BOT')) await drive.operate('rewind');
  return undefined;
}
