// GNU tar's -r, -u and -A read up to the first zeros, step back by one record, and write over whatever is there.
import { BLOCK } from '../../archive/tar/block.js';
import { leaveAtEndOfData, moveToAppend } from '../../archive/volumes/append-point.js';
import { tapeStatusOf, type TapeOperation, type TapeStatus } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { FollowedArchive } from './followed-archive.js';

function wouldDestroy(reason: string): TapeError {
  return new TapeError('ERR_WOULD_DESTROY', reason);
}

/** Lets tar step back and write only where that is known to destroy nothing. */
export class ExtendedArchive extends FollowedArchive {
  private check: Promise<void> | undefined;

  override async operate(operation: TapeOperation, count?: number): Promise<void> {
    await this.checkOnce();
    return super.operate(operation, count);
  }

  override async write(record: Uint8Array): Promise<number> {
    await this.checkOnce();
    return super.write(record);
  }

  private checkOnce(): Promise<void> {
    this.check ??= this.checkEnd().catch(async (error: unknown) => {
      await leaveAtEndOfData(this.volume);
      const { code, reason } = toTapeError(error);
      this.report(new TapeError(code, `nothing was added: ${reason}`));
      throw error;
    });
    return this.check;
  }

  private async checkEnd(): Promise<void> {
    const { end, volume } = this;
    const tape = await tapeStatusOf(this.inner);
    if (volume.bytes === 0) {
      if (!tape || (tape.fileNumber === 0 && tape.blockNumber === 0)) return;
      throw wouldDestroy("no archive starts at the tape's head, so tar would step back into the last one; use -c");
    }
    if (end === undefined) {
      throw wouldDestroy(
        'the archive is damaged, cut short, or a later volume of a set; "tapewire tar" can extend a set',
      );
    }
    if (!this.stepsBackExactly(tape)) {
      throw wouldDestroy(
        'the records are not of the size that -b says, so tar would write at a wrong place; use "tapewire tar"',
      );
    }
    const finding = await this.searchBehindEnd();
    if (finding) {
      const fact = `there is more data behind the archive's end, at byte ${finding.at}, which tar would write over`;
      throw wouldDestroy(`${fact}; use "tapewire tar -i" if archives were joined`);
    }
    await moveToAppend(volume, end, this.recordSize);
    // tar believes that it has just read the record with the end.
    await this.inner.read(this.recordSize);
  }

  /** tar steps back by one of the tape's records, or by the whole blocks that it has read of a file. */
  private stepsBackExactly(tape: TapeStatus | undefined): boolean {
    const { bytes, firstRecordSize } = this.volume;
    return tape ? (tape.blockSize || firstRecordSize) === this.recordSize : bytes % BLOCK === 0;
  }
}
