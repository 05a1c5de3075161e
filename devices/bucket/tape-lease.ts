// The lease on one tape. It commits manifests, and removes the objects that a committed manifest has dropped.
// Readers take the lease too, so no object is removed while it is being read. Readers remove nothing.
import type { LastWrite } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { notBefore } from '../last-write.js';
import { checkedTapeName } from '../virtual/names.js';
import { noSuchTape } from '../virtual/tape-store.js';
import { Lease, type LeaseStart, type Resource } from './lease.js';
import { latestUnlessLost, noteCommit } from './commit-note.js';
import type { Latest, Journals } from './journal.js';
import { rangeAfter, objectName, withRange, newestName, type NameRange, type Manifest } from './manifest.js';
import { WriteRefused } from './s3/bucket.js';
import { TapeObjects } from './tape-objects.js';

export const TAPES_FOLDER = 'tapes/';

export function tapeResource(name: string): Resource {
  return { folder: `${TAPES_FOLDER}${checkedTapeName(name)}/`, title: `the tape "${name}"` };
}

export function latestManifest(journals: Journals, name: string): Promise<Latest<Manifest> | undefined> {
  return latestUnlessLost(journals, tapeResource(name).folder, name);
}

/** What a tape's medium needs of its lease. */
export interface TapeAccess {
  readonly epoch: number;
  /** The manifest that was committed last. */
  readonly manifest: Manifest;
  /** The note that each commit of new contents takes along, with the time of that commit. */
  comingWrite?: LastWrite | undefined;
  /** See `Lease.confirm` and `Lease.renew`. */
  confirm(): Promise<void>;
  renew(): Promise<void>;
  /** Notes objects that will be garbage once the next manifest is committed. */
  willDrop(range: NameRange): void;
  commit(changes: Partial<Manifest>): Promise<void>;
  release(): Promise<void>;
  /** Releases the lease after a failure, and removes the objects that were not committed. Never rejects. */
  abandon(): Promise<void>;
}

export class TapeLease implements TapeAccess {
  comingWrite: LastWrite | undefined;
  /** The objects that are garbage in every manifest that can still become the newest. */
  private garbage: NameRange[];
  private dropped: NameRange[] = [];
  /** No manifest that is in the bucket, or may still arrive there, names a newer object of ours. */
  private newestNamed: string;
  private readonly objects: TapeObjects;

  private constructor(
    private readonly lease: Lease<Manifest>,
    private readonly journals: Journals,
    private readonly name: string,
  ) {
    this.objects = new TapeObjects(journals.bucket, name);
    this.garbage = lease.state.garbage;
    this.newestNamed = objectName(lease.epoch, 0);
  }

  static async take(journals: Journals, name: string): Promise<TapeLease> {
    const begin = ({ state, isAbandoned, epoch }: LeaseStart<Manifest>): Manifest => {
      if (!state || state.deleted) throw noSuchTape(name, journals.bucket.url);
      if (!isAbandoned) return state;
      const abandoned = rangeAfter(state.stretches, objectName(epoch, 0));
      return { ...state, abandoned, garbage: withRange(state.garbage, abandoned) };
    };
    const lease = await Lease.take(journals, tapeResource(name), begin, latestManifest(journals, name));
    return new TapeLease(lease, journals, name);
  }

  get epoch(): number {
    return this.lease.epoch;
  }

  get manifest(): Manifest {
    return this.lease.state;
  }

  confirm(): Promise<void> {
    return this.lease.confirm();
  }

  renew(): Promise<void> {
    return this.lease.renew();
  }

  willDrop(range: NameRange): void {
    this.dropped = withRange(this.dropped, range);
  }

  async commit(changes: Partial<Manifest>): Promise<void> {
    const garbage = this.dropped.reduce(withRange, this.garbage);
    const manifest = { ...this.manifest, ...changes, garbage };
    if (changes.stretches && this.comingWrite) {
      this.comingWrite = notBefore(this.comingWrite, Date.now());
      manifest.settings = { ...manifest.settings, lastWrite: this.comingWrite };
    }
    await this.send(manifest);
    this.garbage = garbage;
    this.dropped = [];
    await Promise.all([this.noteCommit(), changes.stretches && this.sweep()]);
  }

  /** All data is committed before this, so only the loss of the lease is worth an error. */
  async release(): Promise<void> {
    try {
      await this.lease.release({ ...this.manifest, garbage: this.garbage });
    } catch (error) {
      if (hasCode(error, 'ESTALE')) throw error;
      this.journals.onWarning(`a tape stays leased for up to a minute: ${reasonOf(error)}`);
    }
  }

  async abandon(): Promise<void> {
    try {
      await this.dropUncommitted();
      await this.release();
    } catch (error) {
      this.lease.stopRenewing();
      if (hasCode(error, 'ESTALE')) await this.removeLateUploads().catch(() => undefined);
    }
  }

  private async send(manifest: Manifest): Promise<void> {
    const earlier = this.newestNamed;
    const newest = newestName(manifest.stretches);
    if (newest > earlier) this.newestNamed = newest;
    try {
      await this.lease.commit(manifest);
    } catch (error) {
      if (error instanceof WriteRefused) this.newestNamed = earlier;
      throw error;
    }
  }

  /** A commit that failed may have arrived all the same, so the old manifest is committed again before any removal. */
  private async dropUncommitted(): Promise<void> {
    const { stretches } = this.manifest;
    const before = objectName(this.epoch + 1, 0);
    this.dropped = [rangeAfter(stretches, before)];
    this.comingWrite = undefined;
    try {
      await this.commit({ stretches });
    } catch (error) {
      if (!(error instanceof WriteRefused)) throw error;
      // Our own pieces may be what has filled the bucket.
      await this.objects.sweep({ after: this.newestNamed, before });
      await this.commit({ stretches });
    }
  }

  /** Whoever took over may have swept already, and so missed what we have sent since. */
  private async removeLateUploads(): Promise<void> {
    const abandoned = (await this.lease.stateInBucket())?.abandoned;
    if (abandoned) await this.objects.sweep(abandoned);
  }

  /** A failure is only a warning, since the data is stored already. */
  private async noteCommit(): Promise<void> {
    try {
      await noteCommit(this.journals.bucket, this.name, this.lease.number);
    } catch (error) {
      this.journals.onWarning(`a tape's last commit could not be noted beside its manifests: ${reasonOf(error)}`);
    }
  }

  private async sweep(): Promise<void> {
    try {
      // A writer that was paused may have added to what it abandoned, and then died.
      const { abandoned } = this.manifest;
      const late = abandoned && this.garbage.length > 0 ? [abandoned] : [];
      for (const range of [...this.garbage, ...late]) await this.objects.sweep(range);
      this.garbage = [];
    } catch (error) {
      this.journals.onWarning(`old pieces stay in the bucket until the tape is written again: ${reasonOf(error)}`);
    }
  }
}

/** Without a lease, a writer may remove a piece before it is read. That is a read error, and never wrong data. */
export function readOnlyAccess(manifest: Manifest): TapeAccess {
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
