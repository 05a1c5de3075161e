// When an archive turns out to be part of a backup, an extraction checks the checksums that it has.
import { createHash, type Hash } from 'node:crypto';
import { BACKUP_LABEL } from '../../shared/device/backup-label.js';
import type { Reporter } from '../reporter.js';
import type { OpenArchive } from '../open-archive.js';
import { tagOfHeader } from '../tar/member-sums.js';
import type { Member } from '../tar/member.js';
import { sealAtEnd } from '../tar/seal.js';
import { SumChecker, type SumResult } from '../tar/sum-checker.js';
import type { MemberCheck } from './file-maker.js';

const FIRST_LABEL_OF_BACKUP = new RegExp(`^${BACKUP_LABEL}(?<= 1)$`);

const REASONS: Partial<Record<SumResult, string>> = {
  wrong: 'it is damaged: its checksum is wrong; "tapewire find" lists other copies',
  unverified: 'it cannot be checked, as the header behind it is damaged; "tapewire restore" may still bring it back',
};

export class BackupChecks {
  private isAtStart = true;
  private hasSeenTag = false;
  private isAmongZeros = false;
  /** The checksum of the whole archive, which is the only one in a backup without tags. */
  private wholeSum: Hash | undefined = createHash('sha256');

  /** Call before anything is read. */
  constructor(
    private readonly archive: OpenArchive,
    private readonly reporter: Reporter,
  ) {
    archive.input.onBytes = (bytes) => this.wholeSum?.update(bytes);
  }

  /** Call for every member, before any of its data is read. Returns the check that it must pass, if any. */
  checkFor(member: Member): MemberCheck | undefined {
    const { reader, input } = this.archive;
    const [firstHeader] = reader.headers;
    const hasTag = firstHeader !== undefined && tagOfHeader(firstHeader) !== undefined;
    if (hasTag || (this.isAtStart && !FIRST_LABEL_OF_BACKUP.test(member.name))) this.dropWholeSum();
    this.isAtStart = false;
    this.isAmongZeros = false;
    this.hasSeenTag ||= hasTag;
    // Members that were appended later have no tag, and no seal behind them.
    const expectsSeal = hasTag || this.wholeSum !== undefined || (this.hasSeenTag && this.archive.damaged);
    this.archive.endsHere = expectsSeal ? () => this.checkSeal() : undefined;
    if (hasTag) {
      const checker = new SumChecker(member, reader, input);
      return async () => this.accepts(member, REASONS[(await checker.finish()).result]);
    }
    // A header without a tag, after damage, may be the rest of a member or part of a file's content.
    if (!this.hasSeenTag || !this.archive.damaged) return undefined;
    return async () => this.accepts(member, 'its header is damaged; "tapewire find" lists other copies');
  }

  private accepts({ name }: Member, reason: string | undefined): boolean {
    if (reason) this.reporter.reportProblem(name, 'ERR_CHECKSUM', reason);
    return reason === undefined;
  }

  private dropWholeSum(): void {
    this.wholeSum = undefined;
    this.archive.input.onBytes = undefined;
  }

  /** Returns whether the archive really ends here. */
  private async checkSeal(): Promise<boolean> {
    const { reporter, archive } = this;
    const sha256 = this.wholeSum?.digest('hex');
    this.dropWholeSum();
    const seal = await sealAtEnd(archive.reader, archive.input);
    if (sha256 !== undefined && seal?.sha256 !== undefined && seal.sha256 !== sha256) {
      reporter.reportProblem(
        reporter.address,
        'ERR_CHECKSUM',
        "the backup's checksum is wrong, so its files cannot be trusted",
      );
    }
    if (seal) return true;
    if (!this.isAmongZeros) {
      archive.reportDamage(
        `this backup has zeros before byte ${archive.input.offset}, where members or its seal should be`,
      );
    }
    this.isAmongZeros = true;
    const next = await archive.input.peek(1);
    return next.length === 0;
  }
}
