// During a hold the device stays open. An opener that finds it busy, in any process, can learn for whom and how long.
import { TapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import { publishStatus, queryStatus } from './status-socket.js';

export interface HoldNotice {
  sessionId: string;
  /** The job id that the session has sent, if any. */
  job: string | undefined;
  holder: string;
  /** In milliseconds since 1970. */
  until: number;
}

const STATUS_FORMAT = /^([\da-f]{16,64}) ([\da-f]{0,32}) (\d{1,13}) (.{1,200})/;

export class DeviceHeld extends TapeError {
  readonly sessionId: string;
  readonly job: string | undefined;

  constructor({ sessionId, job, holder, until }: HoldNotice) {
    const time = new Date(until).toISOString().slice(11, 19);
    // The advice comes last, because a stock client is sent only the first 79 bytes.
    const next = 'try again later, or end a dead job of your own with "mt weof 0"';
    super('EBUSY', `it is held until ${time} UTC for ${printable(holder)}, who is cut off or paused; ${next}`);
    this.sessionId = sessionId;
    this.job = job;
  }
}

/** Publishes a hold, and returns a function that stops doing so. `current` is called whenever an opener asks. */
export function announceHold(lockKey: string, current: () => HoldNotice | undefined): () => void {
  return publishStatus(`held-${lockKey}`, () => {
    const hold = current();
    return hold ? `${hold.sessionId} ${hold.job ?? ''} ${Math.round(hold.until)} ${hold.holder}` : '';
  });
}

export async function throwIfHeld(lockKey: string): Promise<void> {
  const [, sessionId, job, until, holder] = STATUS_FORMAT.exec((await queryStatus(`held-${lockKey}`)) ?? '') ?? [];
  if (sessionId && holder) throw new DeviceHeld({ sessionId, job, holder, until: Number(until) });
}
