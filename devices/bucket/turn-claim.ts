// A turn at a drive in a bucket: a claim whose state says whom it keeps out.
import type { Exclusion, Turn } from '../../shared/device/turn.js';
import { hasCode } from '../../shared/system/errors.js';
import type { Pace } from '../busy-wait.js';
import { turnIsTaken, type TurnLock } from '../turn.js';
import { Claim, isHeld, type Subject } from './claim.js';
import { driveSubject } from './drive-claim.js';
import type { Ledgers } from './ledger.js';

export class TurnClaim implements TurnLock {
  readonly key: string;
  private readonly subject: Subject;

  constructor(
    private readonly ledgers: Ledgers,
    drive: number,
    readonly pace: Pace,
  ) {
    this.subject = { folder: `turns/${driveSubject(drive).folder}`, title: 'the turn' };
    this.key = `${ledgers.bucket.url}/${this.subject.folder}`;
  }

  async take(whom: Exclusion): Promise<Turn> {
    const claim = await Claim.take(this.ledgers, this.subject, () => whom).catch((error: unknown) => {
      throw hasCode(error, 'EBUSY') ? turnIsTaken() : error;
    });
    return {
      key: this.key,
      exclude: (others) => claim.commit(others),
      // A claim that cannot be given back lapses.
      end: () => claim.release().catch(() => undefined),
    };
  }

  async excluded(): Promise<Exclusion | undefined> {
    const latest = await this.ledgers.latest<Exclusion | null>(this.subject.folder);
    return (isHeld(latest) && latest?.entry.state) || undefined;
  }
}
