// A claim is the lock on a ledger, across servers. Its holder writes the next entry again and again.
// Time only decides when another may take over. Taking over writes the entry that the old holder would have to write
// next, so that holder can never commit again, whatever any clock says.
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import type { Entry, Latest, Ledgers } from './ledger.js';

const RENEW_MS = 10_000;
/** A holder that has not renewed for so long asks the bucket before it answers anything. */
const DOUBT_MS = 20_000;
const LAPSE_MS = 40_000;

export interface Subject {
  folder: string;
  /** Such as "the drive". */
  title: string;
}

export interface Found<State> {
  /** Undefined if the ledger is new. */
  state: State | undefined;
  /** Whether its last holder never released it. */
  isAbandoned: boolean;
  /** The number of the new claim. It is higher than that of any before it. */
  epoch: number;
}

function inUse({ title }: Subject, host?: string): TapeError {
  const where = host === undefined ? '' : ` on ${printable(host)}`;
  const cure = `wait until it is closed, or ${LAPSE_MS / 1000} seconds if its server has died`;
  return new TapeError('EBUSY', `${title} is in use${where}; ${cure}`);
}

export function isHeld(latest: Latest<unknown> | undefined): boolean {
  // A store whose clock has been set back shows a negative age.
  return latest !== undefined && latest.entry.heldBy !== null && Math.abs(latest.listed.ageMs) < LAPSE_MS;
}

function refuseIfHeld(subject: Subject, latest: Latest<unknown> | undefined): void {
  if (isHeld(latest)) throw inUse(subject, latest?.entry.heldBy ?? undefined);
}

/** Writes one entry that needs no claim. Rejects with `EBUSY` if somebody else holds the ledger or is quicker. */
export async function writeUnclaimed<State>(
  ledgers: Ledgers,
  subject: Subject,
  latest: Latest<State> | undefined,
  state: State,
): Promise<void> {
  refuseIfHeld(subject, latest);
  const number = (latest?.listed.number ?? 0) + 1;
  const numbers = await ledgers.append(subject.folder, number, { writer: randomUUID(), heldBy: null, state });
  if (numbers?.at(-1) !== number) throw inUse(subject);
}

export class Claim<State> {
  private readonly writer = randomUUID();
  /** Of the last entry that it has written. */
  number: number;
  /** Writes go one after another. */
  private queue: Promise<unknown> = Promise.resolve();
  private renewal: Promise<void> | undefined;
  /** One of the two clocks stands still while the machine sleeps, and the other can be set. */
  private confirmedAt = { steady: 0, wall: 0 };
  private timer: NodeJS.Timeout | undefined;
  private loss: TapeError | undefined;

  private constructor(
    private readonly ledgers: Ledgers,
    private readonly subject: Subject,
    readonly epoch: number,
    /** What has been committed last. */
    public state: State,
  ) {
    this.number = epoch - 1;
  }

  /** `begin` gives the state to start with, or throws to leave the ledger alone. Rejects with `EBUSY` at once. */
  static async take<State>(
    ledgers: Ledgers,
    subject: Subject,
    begin: (found: Found<State>) => State,
    reading = ledgers.latest<State>(subject.folder),
  ): Promise<Claim<State>> {
    const latest = await reading;
    refuseIfHeld(subject, latest);
    const epoch = (latest?.listed.number ?? 0) + 1;
    const isAbandoned = latest !== undefined && latest.entry.heldBy !== null;
    const claim = new Claim(ledgers, subject, epoch, begin({ state: latest?.entry.state, isAbandoned, epoch }));
    await claim.renew().catch((error: unknown) => {
      throw hasCode(error, 'ESTALE') ? inUse(subject) : error;
    });
    // A renewal that fails is not the end: the claim holds until somebody takes it.
    claim.timer = setInterval(() => void claim.renew().catch(() => undefined), RENEW_MS).unref();
    return claim;
  }

  /** Resolves only if the state is in the bucket, and the claim was still ours after that. */
  commit(state: State): Promise<void> {
    return this.inTurn(() => this.write(state, hostname()));
  }

  /** Asks the bucket whether the claim is still ours. */
  async renew(): Promise<void> {
    this.renewal ??= this.inTurn(() => this.write(this.state, hostname()));
    try {
      await this.renewal;
    } finally {
      this.renewal = undefined;
    }
  }

  /** Rejects if the claim is known to be lost. It costs no request while renewals go well. */
  async confirm(): Promise<void> {
    if (this.loss) throw this.loss;
    const { steady, wall } = this.confirmedAt;
    if (Math.max(performance.now() - steady, Date.now() - wall) > DOUBT_MS) await this.renew();
  }

  /** If it rejects, the claim lapses with the state that was committed last. */
  release(state: State = this.state): Promise<void> {
    this.letLapse();
    return this.inTurn(() => this.write(state, null));
  }

  /** The newest state, whoever has written it. */
  async stateInBucket(): Promise<State | undefined> {
    const latest = await this.ledgers.latest<State>(this.subject.folder);
    return latest?.entry.state;
  }

  letLapse(): void {
    clearInterval(this.timer);
  }

  private inTurn(write: () => Promise<void>): Promise<void> {
    const done = this.queue.then(write);
    this.queue = done.catch(() => undefined);
    return done;
  }

  private async write(state: State, heldBy: string | null): Promise<void> {
    if (this.loss) throw this.loss;
    const { ledgers, subject } = this;
    const entry: Entry<State> = { writer: this.writer, heldBy, state };
    const startedAt = { steady: performance.now(), wall: Date.now() };
    let numbers = await ledgers.append(subject.folder, this.number + 1, entry);
    while (!numbers) {
      // A write of ours that was given up for lost may have arrived after all.
      if (!(await this.wrote(this.number + 1))) throw this.lose();
      this.number++;
      numbers = await ledgers.append(subject.folder, this.number + 1, entry);
    }
    const isNewest = numbers.at(-1) === this.number + 1;
    // Others may follow a release at once. Had its number been pruned before, so would the one below it.
    const wasNewest = heldBy === null && numbers.includes(this.number);
    if (!isNewest && !wasNewest) throw this.lose();
    this.number++;
    this.state = state;
    this.confirmedAt = startedAt;
  }

  private async wrote(number: number): Promise<boolean> {
    const entry = await this.ledgers.entryAt(this.subject.folder, number);
    return entry?.writer === this.writer;
  }

  private lose(): TapeError {
    this.letLapse();
    const cause = `another server has taken ${this.subject.title} over, since this one was paused or cut off`;
    this.loss = new TapeError('ESTALE', `${cause}; start the job again`);
    return this.loss;
  }
}
