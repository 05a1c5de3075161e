// A job is all that a session does during one turn at a drive, or one open without a turn.
import type { Ending, SessionEvent, TakenTurn, Transfer } from '../session/host.js';
import type { WrittenPart } from '../session/written-files.js';
import type { TapeError } from '../shared/system/errors.js';
import { WrittenRuns } from './written-runs.js';

/** A type, not an interface, so that it can be logged as fields. */
export type Who = { user: string; peer: string | undefined; via: string };

/** Only `closed` is good. */
export type Outcome =
  'closed' | 'nothing written' | 'incomplete' | 'unfinished' | 'not closed' | 'cut off' | 'failed' | 'refused';

export interface Verdict {
  outcome: Outcome;
  reason?: string | undefined;
}

export interface JobFacts extends Who {
  device: string;
  started: string;
  read: number;
  written: number;
  /** The plan and level in the last label of a backup that was written. */
  backup?: string | undefined;
}

const BAD_ENDINGS: Record<Exclude<Ending, 'closed'>, Verdict> = {
  'end of input': { outcome: 'not closed', reason: 'the client left without a close' },
  reopened: { outcome: 'not closed', reason: 'the client opened again without a close' },
  'connection lost': { outcome: 'cut off', reason: 'the connection was lost' },
  'broken request': { outcome: 'cut off', reason: 'the client sent a broken request' },
  'server stopped': { outcome: 'cut off', reason: 'the server was stopped' },
};
const NO_END: Verdict = {
  outcome: 'unfinished',
  reason: 'the tar archive has no end, so it was cut short or goes on in another volume',
};

/** A client's advice follows the semicolon, and is of no use to whoever looks on. */
export function verdictOn(outcome: Outcome, { reason }: TapeError): Verdict {
  return { outcome, reason: reason.replace(/; .*/s, '') };
}

/** Only a plan's jobs have an id. Any other program may copy a backup's files in part. */
function partsOf(transfer: Transfer | undefined): WrittenPart[] {
  return transfer?.jobId === undefined ? [] : transfer.files.parts;
}

export class Job {
  transfer: Transfer | undefined;
  hasOpenedToWrite = false;
  /** Set while the link is lost, in milliseconds since 1970. */
  heldUntil: number | undefined;
  private readonly started = new Date().toISOString();
  private read = 0;
  private written = 0;
  private backup: WrittenPart | undefined;
  private readonly runs = new WrittenRuns();
  /** The first failure that nothing can make good. */
  private failure: Verdict | undefined;
  /** A full or unfit tape, which the job makes good by going on with another. */
  private obstacle: { verdict: Verdict; stopsWriting: boolean } | undefined;
  private givenUpBecause: string | undefined;

  constructor(
    readonly id: number,
    private readonly who: Who,
    private readonly device: string,
    readonly turn?: TakenTurn,
  ) {}

  get facts(): JobFacts {
    const { transfer } = this;
    const backup = partsOf(transfer).at(-1) ?? this.backup;
    return {
      ...this.who,
      device: this.device,
      started: this.started,
      read: this.read + (transfer?.bytesRead ?? 0),
      written: this.written + (transfer?.bytesWritten ?? 0),
      backup: backup && `${backup.plan}, level ${backup.level}`,
    };
  }

  /** Returns undefined for a job that only looked at the drive or moved its tape, and had no trouble. */
  get verdict(): Verdict | undefined {
    const trouble = this.failure ?? this.obstacle?.verdict ?? this.runs.flaw;
    if (trouble) return trouble;
    if (this.turn && this.hasOpenedToWrite && this.written === 0) return { outcome: 'nothing written' };
    return this.read + this.written > 0 ? { outcome: 'closed' } : undefined;
  }

  note(event: SessionEvent): void {
    switch (event.type) {
      case 'open':
        this.transfer = event.transfer;
        this.hasOpenedToWrite ||= event.transfer.access !== 'read';
        return;
      case 'close':
        return this.noteClose(event);
      case 'refusal':
        if (event.access) this.noteObstacle(verdictOn('refused', event.error), event.access !== 'read');
        return;
      case 'turn':
        return this.noteEnding(event.ending ?? 'closed');
      case 'link-lost':
        this.heldUntil = event.until;
        return;
      case 'resumed':
        this.heldUntil = undefined;
        return;
      case 'given-up':
        this.givenUpBecause = event.reason;
    }
  }

  private noteClose({ transfer, ending, error }: Extract<SessionEvent, { type: 'close' }>): void {
    const { bytesRead, bytesWritten } = transfer;
    this.transfer = undefined;
    this.read += bytesRead;
    this.written += bytesWritten;
    for (const part of partsOf(transfer)) this.runs.add(part);
    this.backup = partsOf(transfer).at(-1) ?? this.backup;
    if (bytesWritten > 0 || (bytesRead > 0 && !this.obstacle?.stopsWriting)) this.obstacle = undefined;
    if (error) this.failure ??= verdictOn('failed', error);
    this.noteTrouble(transfer);
    this.noteEnding(ending);
  }

  private noteTrouble({ lastError, lastWriteError, files, bytesRead }: Transfer): void {
    if (lastWriteError) return this.noteObstacle(verdictOn('failed', lastWriteError), true);
    if (files.endsInsideTar) return this.noteObstacle(NO_END, true);
    // A reader finds the size of the records by trying buffers that may be too small.
    if (!lastError || (lastError.code === 'ENOMEM' && bytesRead > 0)) return;
    if (this.hasOpenedToWrite) this.noteObstacle(verdictOn('failed', lastError), false);
    else this.failure ??= verdictOn('failed', lastError);
  }

  private noteObstacle(verdict: Verdict, stopsWriting: boolean): void {
    if (stopsWriting || !this.obstacle?.stopsWriting) this.obstacle = { verdict, stopsWriting };
  }

  private noteEnding(ending: Ending): void {
    if (this.givenUpBecause) this.failure ??= { outcome: 'cut off', reason: this.givenUpBecause };
    if (ending === 'closed') return;
    const isOnlyALook = !this.turn && !this.hasOpenedToWrite && this.read === 0;
    if (!isOnlyALook) this.failure ??= BAD_ENDINGS[ending];
  }
}
