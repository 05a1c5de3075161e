// The drive, as one job owns it: on one connection, from the first open to the last.
import { DriveLink } from '../../client/drive-link.js';
import { KnownServers } from '../../client/resuming/known-servers.js';
import type { TransferOptions } from '../../client/open-address.js';
import { checkedWindow } from '../../client/window-size.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { hasCode, TapeError, throwIfAborted, toTapeError } from '../../shared/system/errors.js';
import { backOffMs, retry, type RetryPolicy } from '../../shared/system/retry.js';
import { formatDuration } from '../../shared/text/durations.js';
import { DriveChanger } from './drive-changer.js';
import { MountedTape } from './mounted-tape.js';
import { wantedTape, type TapeQuestion, type TapeSearch } from './tape-search.js';

/** Resolves to true once another tape is in the drive, and to false to give up. */
type Ask = (question: TapeQuestion) => boolean | Promise<boolean>;

export interface DriveOptions extends TransferOptions {
  /** How long to wait for a busy drive, in milliseconds, each time. */
  waitForDrive?: number | undefined;
  /** Loads every tape, in place of the changer. */
  changeTape?: Ask | undefined;
  /** Asked when the changer cannot help. */
  askForTape?: Ask | undefined;
}

/** A command that loads nothing useful would otherwise be run for ever. */
const MAX_CHANGES = 20;
/** A reading job stops by itself when aborted, and needs its link for this long to park the head. */
const PARKING_MS = 3000;
/** Errors that another tape may cure. */
const WRONG_TAPE_CODES = ['ERR_WRONG_VOLUME', 'ENOMEDIUM', 'EMEDIUMTYPE', 'EROFS'];

export class Drive {
  readonly changer: DriveChanger;
  private link: DriveLink;
  /** Outlives `link`, so that a new link for cleaning up knows that the job has given up waiting for the server. */
  private readonly knownServers = new KnownServers();
  private opened: { tape: MountedTape; access: OpenFlags['access'] } | undefined;
  private readonly hangingUp = new AbortController();

  /** With `jobId`, the server at once ends any hold that a killed job of the same id has left. */
  constructor(
    readonly address: string,
    readonly options: DriveOptions,
    private readonly jobId?: string,
  ) {
    checkedWindow(options.window);
    this.link = new DriveLink(
      address,
      { ...options, signal: this.hangingUp.signal },
      { jobId, knownServers: this.knownServers },
    );
    this.changer = new DriveChanger(this, () => this.link.changer());
    options.signal?.addEventListener('abort', this.interrupt);
  }

  /** The tape, while the drive is open. */
  get tape(): MountedTape | undefined {
    return this.opened?.tape.isClosed ? undefined : this.opened?.tape;
  }

  /** Whether the job may have the changer load its tapes. */
  get usesChanger(): boolean {
    return this.options.changeTape === undefined;
  }

  /** Waits for the turn. From then on, nobody else can use the drive. */
  async take({ listsTapes = false } = {}): Promise<void> {
    this.changer.forgetDrive();
    let behind = listsTapes ? (): void => this.changer.listAhead() : undefined;
    await this.whenFree(() =>
      this.link.takeTurn('all', behind).catch((error: unknown) => {
        behind = undefined;
        this.changer.forgetList();
        throw error;
      }),
    );
  }

  /** Reopens the drive. The requests that `look` makes before its first await are pipelined with the open. */
  async open(flags: OpenFlags, look?: (tape: MountedTape) => Promise<unknown>): Promise<MountedTape> {
    await this.leave();
    return this.whenFree(() => this.openAtOnce(flags, look));
  }

  /** Like `open`, for a closed drive, and without waiting for a busy one. */
  async openAtOnce(flags: OpenFlags, look?: (tape: MountedTape) => Promise<unknown>): Promise<MountedTape> {
    throwIfAborted(this.options.signal);
    this.changer.forgetList();
    let looking: Promise<MountedTape> | undefined;
    const behind = (device: BulkDevice): void => {
      looking = MountedTape.on(device, look);
      looking.catch(() => undefined);
    };
    const device = await this.link.open(flags, { onUsable: behind }).catch(async (error: unknown) => {
      await looking?.catch(() => undefined);
      throw error;
    });
    try {
      this.opened = { tape: await looking!, access: flags.access };
      return this.opened.tape;
    } catch (error) {
      await device.close().catch(() => undefined);
      throw toTapeError(error, { address: this.address });
    }
  }

  /** Closes the drive with its head at the end of the data. Never throws, since the outcome is already known. */
  async leave(): Promise<void> {
    const { tape } = this;
    if (!tape) return;
    const isParked = await tape.park().catch(() => false);
    await tape.close().catch(() => undefined);
    if (isParked) return;
    this.notice('warning: the head may stand inside a backup; run "tapewire mt eod" before another program writes');
  }

  /** Changes tapes until one will do. `known` says that the one in the drive will not. */
  async mount<T>(search: TapeSearch<T>, known?: TapeError): Promise<T> {
    const timesAsked = new Map<string | undefined, number>();
    let refusal = known;
    for (;;) {
      try {
        if (!refusal) return await search.take();
      } catch (error) {
        refusal = this.asRefusal(error);
      }
      const question = search.question(refusal);
      if (!question) return search.giveUp(refusal);
      await this.leave();
      this.notice(`asking for ${wantedTape(question)} (${question.reason})`);
      const times = question.action === 'scan' ? 0 : (timesAsked.get(question.tape) ?? 0);
      const isFetched = await search.fetch(refusal, question);
      if (!isFetched) timesAsked.set(question.tape, times + 1);
      const answer = isFetched || (times < MAX_CHANGES && (await this.ask(question)));
      if (answer === true) refusal = undefined;
      else if (!answer || !search.triesAnother?.(question, answer)) return search.giveUp(refusal, answer || undefined);
    }
  }

  /** Rethrows an error that another tape would not cure. */
  private asRefusal(error: unknown): TapeError {
    if (!hasCode(error, ...WRONG_TAPE_CODES)) throw error;
    return toTapeError(error, { address: this.address });
  }

  /** Ends any loan, and then the turn. Never throws, and works after an abort too. */
  async close(): Promise<void> {
    const { address, options, jobId } = this;
    await this.leave();
    options.signal?.removeEventListener('abort', this.interrupt);
    if (options.signal?.aborted && this.changer.hasBorrowed) {
      await this.link.close();
      this.link = new DriveLink(address, { ...options, signal: undefined }, { jobId, knownServers: this.knownServers });
      await this.link.takeTurn('all').catch(() => undefined);
    }
    await this.changer.putBack();
    await this.link.close();
  }

  notice(text: string): void {
    this.options.onNotice?.(text);
  }

  /** Repeats `attempt` while another job or program has the drive. */
  whenFree<T>(attempt: () => Promise<T>): Promise<T> {
    const { waitForDrive = 0, signal } = this.options;
    const policy: RetryPolicy = ({ error, tries, waitedMs }) => {
      if (!hasCode(error, 'EBUSY') || waitForDrive === 0) return undefined;
      const [why] = toTapeError(error).reason.split(';');
      const limit = formatDuration(waitForDrive);
      if (waitedMs >= waitForDrive) {
        const reason = `the drive is still busy after ${limit} (${why}); raise wait-for-drive`;
        throw new TapeError('EBUSY', reason, { address: this.address });
      }
      if (tries === 1) this.notice(`waiting up to ${limit} for the drive (${why})`);
      return Math.min(backOffMs(tries - 1), waitForDrive - waitedMs);
    };
    throwIfAborted(signal);
    return retry(attempt, policy, signal);
  }

  /** Relaxes the turn while a person or a command changes the tape. Returns the command's error if it fails. */
  private async ask({ action, tape, reason }: TapeQuestion): Promise<boolean | TapeError> {
    const { changeTape, askForTape, signal } = this.options;
    const ask = changeTape ?? askForTape;
    if (!ask) return false;
    await this.whenFree(() => this.link.takeTurn('writers'));
    let answer: boolean | TapeError;
    try {
      answer = Boolean(await ask({ action, tape, reason }));
    } catch (error) {
      if (!hasCode(error, 'ERR_HOOK') || signal?.aborted) throw error;
      answer = toTapeError(error);
    }
    await this.take();
    return answer;
  }

  private readonly interrupt = (): void => {
    const hangUp = (): void => this.hangingUp.abort(this.options.signal?.reason);
    if (this.tape && this.opened?.access === 'read') setTimeout(hangUp, PARKING_MS).unref();
    else hangUp();
  };
}
