// The claim on one tape. It commits manifests, and removes the objects that a committed manifest has dropped.
// Readers take it too, so nothing is ever removed from under one. They remove nothing themselves.
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { checkedTapeName } from '../virtual/names.js';
import { noSuchTape } from '../virtual/tape-store.js';
import { Claim, type Found, type Subject } from './claim.js';
import { latestUnlessLost, noteCommit } from './commit-note.js';
import type { Latest, Ledgers } from './ledger.js';
import { gapBehind, objectName, withGap, youngestName, type Gap, type Manifest } from './manifest.js';
import { WriteRefused } from './s3/bucket.js';
import { TapeObjects } from './tape-objects.js';

export const TAPES_FOLDER = 'tapes/';

export function tapeSubject(name: string): Subject {
  return { folder: `${TAPES_FOLDER}${checkedTapeName(name)}/`, title: `the tape "${name}"` };
}

export function latestManifest(ledgers: Ledgers, name: string): Promise<Latest<Manifest> | undefined> {
  return latestUnlessLost(ledgers, tapeSubject(name).folder, name);
}

/** What a tape's medium needs of its claim. */
export interface TapeHold {
  readonly epoch: number;
  /** The last one that was committed. */
  readonly manifest: Manifest;
  /** As in `Claim`. */
  confirm(): Promise<void>;
  renew(): Promise<void>;
  /** Notes objects that will be garbage once the next manifest is committed. */
  willDrop(gap: Gap): void;
  commit(changes: Partial<Manifest>): Promise<void>;
  release(): Promise<void>;
  /** Releases it after a failure, and removes the objects that were not committed. It never rejects. */
  abandon(): Promise<void>;
}

export class TapeClaim implements TapeHold {
  /** It is garbage in every manifest that can still count. */
  private garbage: Gap[];
  private dropped: Gap[] = [];
  /** No manifest that is in the bucket, or may still arrive there, names a younger object of ours. */
  private youngestNamed: string;
  private readonly objects: TapeObjects;

  private constructor(
    private readonly claim: Claim<Manifest>,
    private readonly ledgers: Ledgers,
    private readonly name: string,
  ) {
    this.objects = new TapeObjects(ledgers.bucket, name);
    this.garbage = claim.state.garbage;
    this.youngestNamed = objectName(claim.epoch, 0);
  }

  static async take(ledgers: Ledgers, name: string): Promise<TapeClaim> {
    const begin = ({ state, isAbandoned, epoch }: Found<Manifest>): Manifest => {
      if (!state || state.deleted) throw noSuchTape(name, ledgers.bucket.url);
      if (!isAbandoned) return state;
      const abandoned = gapBehind(state.stretches, objectName(epoch, 0));
      return { ...state, abandoned, garbage: withGap(state.garbage, abandoned) };
    };
    const claim = await Claim.take(ledgers, tapeSubject(name), begin, latestManifest(ledgers, name));
    return new TapeClaim(claim, ledgers, name);
  }

  get epoch(): number {
    return this.claim.epoch;
  }

  get manifest(): Manifest {
    return this.claim.state;
  }

  confirm(): Promise<void> {
    return this.claim.confirm();
  }

  renew(): Promise<void> {
    return this.claim.renew();
  }

  willDrop(gap: Gap): void {
    this.dropped = withGap(this.dropped, gap);
  }

  async commit(changes: Partial<Manifest>): Promise<void> {
    const garbage = this.dropped.reduce(withGap, this.garbage);
    await this.send({ ...this.manifest, ...changes, garbage });
    this.garbage = garbage;
    this.dropped = [];
    await Promise.all([this.noteCommit(), changes.stretches && this.sweep()]);
  }

  /** All data is committed before this, so only the loss of the claim is worth an error. */
  async release(): Promise<void> {
    try {
      await this.claim.release({ ...this.manifest, garbage: this.garbage });
    } catch (error) {
      if (hasCode(error, 'ESTALE')) throw error;
      this.ledgers.onWarning(`a tape stays claimed for up to a minute: ${reasonOf(error)}`);
    }
  }

  async abandon(): Promise<void> {
    try {
      await this.dropUncommitted();
      await this.release();
    } catch (error) {
      this.claim.letLapse();
      if (hasCode(error, 'ESTALE')) await this.removeLatecomers().catch(() => undefined);
    }
  }

  private async send(manifest: Manifest): Promise<void> {
    const earlier = this.youngestNamed;
    const youngest = youngestName(manifest.stretches);
    if (youngest > earlier) this.youngestNamed = youngest;
    try {
      await this.claim.commit(manifest);
    } catch (error) {
      if (error instanceof WriteRefused) this.youngestNamed = earlier;
      throw error;
    }
  }

  /** A commit that failed may have arrived all the same, so the old manifest must count again before all can go. */
  private async dropUncommitted(): Promise<void> {
    const { stretches } = this.manifest;
    const before = objectName(this.epoch + 1, 0);
    this.dropped = [gapBehind(stretches, before)];
    try {
      await this.commit({ stretches });
    } catch (error) {
      if (!(error instanceof WriteRefused)) throw error;
      // Our own pieces may be what has filled the bucket.
      await this.objects.sweep({ after: this.youngestNamed, before });
      await this.commit({ stretches });
    }
  }

  /** Whoever took over may have swept already, and so missed what we have sent since. */
  private async removeLatecomers(): Promise<void> {
    const abandoned = (await this.claim.stateInBucket())?.abandoned;
    if (abandoned) await this.objects.sweep(abandoned);
  }

  /** The data is stored whether or not this works. */
  private async noteCommit(): Promise<void> {
    try {
      await noteCommit(this.ledgers.bucket, this.name, this.claim.number);
    } catch (error) {
      this.ledgers.onWarning(`a tape's last commit could not be noted beside its manifests: ${reasonOf(error)}`);
    }
  }

  private async sweep(): Promise<void> {
    try {
      for (const gap of this.garbage) await this.objects.sweep(gap);
      this.garbage = [];
    } catch (error) {
      this.ledgers.onWarning(`old pieces stay in the bucket until the tape is written again: ${reasonOf(error)}`);
    }
  }
}

/** Without a claim, a writer may remove a piece before it is read. That is a read error, and never wrong data. */
export function readOnlyHold(manifest: Manifest): TapeHold {
  const nothing = async (): Promise<void> => undefined;
  return {
    epoch: 0,
    manifest: { ...manifest, settings: { ...manifest.settings, writeProtected: true } },
    confirm: nothing,
    renew: nothing,
    willDrop: () => undefined,
    commit: () => Promise.reject(new TapeError('EROFS', 'the tape is open for reading only')),
    release: nothing,
    abandon: nothing,
  };
}
