// A lease is the lock on a journal, across servers. Its owner renews it by writing the next entry.
// Time only decides when another may take over. Taking over writes the entry that the old owner would have to write
// next, so that owner can never commit again, whatever any clock says.
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { printable } from '../../shared/text/quoting.js';
import type { Entry, Journals, Latest, LeaseTimes } from './journal.js';

export const LEASE_TIMES: LeaseTimes = { renewMs: 10_000, staleMs: 20_000, expiryMs: 40_000 };

/** What a lease locks. */
export interface Resource {
  folder: string;
  /** The name in messages, such as "the drive". */
  title: string;
}

export interface LeaseStart<State> {
  /** The last committed state, or undefined if the journal is new. */
  state: State | undefined;
  /** Whether the previous lease expired without being released. */
  isAbandoned: boolean;
  /** The number of the new lease, which is higher than that of any earlier one. */
  epoch: number;
}

const takenOver = (title: string): string =>
  `another server has taken ${title} over, since this one was paused or cut off`;
const rolledBack = (title: string): string =>
  `the bucket has lost objects of ${title} during this job, as when an older copy is put back`;

function inUse({ leaseTimes }: Journals, { title }: Resource, host?: string): TapeError {
  const where = host === undefined ? '' : ` on ${printable(host)}`;
  const advice = `wait until it is closed, or ${counted(leaseTimes.expiryMs / 1000, 'second')} if its server has died`;
  return new TapeError('EBUSY', `${title} is in use${where}; ${advice}`);
}

export function isLeased({ leaseTimes }: Journals, latest: Latest<unknown> | undefined): boolean {
  // A store whose clock has been set back shows a negative age.
  return latest !== undefined && latest.entry.heldBy !== null && Math.abs(latest.listed.ageMs) < leaseTimes.expiryMs;
}

function refuseIfLeased(journals: Journals, resource: Resource, latest: Latest<unknown> | undefined): void {
  if (isLeased(journals, latest)) throw inUse(journals, resource, latest?.entry.heldBy ?? undefined);
}

/** Writes one entry that needs no lease. Rejects with `EBUSY` if the journal is leased, or another is quicker. */
export async function writeWithoutLease<State>(
  journals: Journals,
  resource: Resource,
  latest: Latest<State> | undefined,
  state: State,
): Promise<void> {
  refuseIfLeased(journals, resource, latest);
  const number = (latest?.listed.number ?? 0) + 1;
  const numbers = await journals.append(resource.folder, number, { writer: randomUUID(), heldBy: null, state });
  if (numbers?.at(-1) !== number) throw inUse(journals, resource);
}

export class Lease<State> {
  private readonly writer = randomUUID();
  /** The number of the last entry that this lease has written. */
  number: number;
  /** Writes go one after another. */
  private queue: Promise<unknown> = Promise.resolve();
  private renewal: Promise<void> | undefined;
  /** Both clocks are kept: the steady one stops while the machine sleeps, and the wall clock can be set. */
  private confirmedAt = { steady: 0, wall: 0 };
  private timer: NodeJS.Timeout | undefined;
  private loss: TapeError | undefined;

  private constructor(
    private readonly journals: Journals,
    private readonly resource: Resource,
    readonly epoch: number,
    /** The state that was committed last. */
    public state: State,
  ) {
    this.number = epoch - 1;
  }

  /** `begin` returns the state to start with, or throws to leave the journal alone. Rejects with `EBUSY` at once. */
  static async take<State>(
    journals: Journals,
    resource: Resource,
    begin: (found: LeaseStart<State>) => State,
    reading = journals.latest<State>(resource.folder),
  ): Promise<Lease<State>> {
    const latest = await reading;
    refuseIfLeased(journals, resource, latest);
    const epoch = (latest?.listed.number ?? 0) + 1;
    const isAbandoned = latest !== undefined && latest.entry.heldBy !== null;
    const lease = new Lease(journals, resource, epoch, begin({ state: latest?.entry.state, isAbandoned, epoch }));
    await lease.renew().catch((error: unknown) => {
      throw hasCode(error, 'ESTALE') ? inUse(journals, resource) : error;
    });
    // A failed renewal is ignored: the lease stays valid until somebody takes it over.
    const { renewMs } = journals.leaseTimes;
    lease.timer = setInterval(() => void lease.renew().catch(() => undefined), renewMs).unref();
    return lease;
  }

  /** Resolves only if the state is in the bucket, and the lease was still ours after that. */
  commit(state: State): Promise<void> {
    return this.enqueue(() => this.write(state, hostname()));
  }

  /** Asks the bucket whether the lease is still ours. */
  async renew(): Promise<void> {
    this.renewal ??= this.enqueue(() => this.write(this.state, hostname()));
    try {
      await this.renewal;
    } finally {
      this.renewal = undefined;
    }
  }

  /** Rejects if the lease is known to be lost. It costs no request while renewals go well. */
  async confirm(): Promise<void> {
    if (this.loss) throw this.loss;
    const { steady, wall } = this.confirmedAt;
    const ageMs = Math.max(performance.now() - steady, Date.now() - wall);
    if (ageMs > this.journals.leaseTimes.staleMs) await this.renew();
  }

  /** If the release fails, the lease expires with the state that was committed last. */
  release(state: State = this.state): Promise<void> {
    this.stopRenewing();
    return this.enqueue(() => this.write(state, null));
  }

  /** The newest state, whoever has written it. */
  async stateInBucket(): Promise<State | undefined> {
    const latest = await this.journals.latest<State>(this.resource.folder);
    return latest?.entry.state;
  }

  stopRenewing(): void {
    clearInterval(this.timer);
  }

  private enqueue(write: () => Promise<void>): Promise<void> {
    const done = this.queue.then(write);
    this.queue = done.catch(() => undefined);
    return done;
  }

  private async write(state: State, heldBy: string | null): Promise<void> {
    if (this.loss) throw this.loss;
    const { journals, resource } = this;
    const entry: Entry<State> = { writer: this.writer, heldBy, state };
    const startedAt = { steady: performance.now(), wall: Date.now() };
    let numbers = await journals.append(resource.folder, this.number + 1, entry);
    while (!numbers) {
      // A write of ours that timed out may have arrived after all.
      if (!(await this.wrote(this.number + 1))) throw this.lose();
      this.number++;
      numbers = await journals.append(resource.folder, this.number + 1, entry);
    }
    const isNewest = numbers.at(-1) === this.number + 1;
    // Others may follow a release at once. If this number had been pruned before, the one below would be gone too.
    const wasNewest = heldBy === null && numbers.includes(this.number);
    if (!isNewest && !wasNewest) throw this.lose();
    // Pruning spares the entry before the newest. If it is gone, the pieces that we have sent may be gone too.
    if (this.number > 0 && !numbers.includes(this.number)) throw this.lose(rolledBack);
    this.number++;
    this.state = state;
    this.confirmedAt = startedAt;
  }

  private async wrote(number: number): Promise<boolean> {
    const entry = await this.journals.entryAt(this.resource.folder, number);
    return entry?.writer === this.writer;
  }

  private lose(cause = takenOver): TapeError {
    this.stopRenewing();
    this.loss = new TapeError('ESTALE', `${cause(this.resource.title)}; start the job again`);
    return this.loss;
  }
}
