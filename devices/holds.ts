// During a hold the device stays open. An opener that finds it busy, in any process, can learn for whom and how long.
import { TapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import { publishStatus, queryStatus } from './status-socket.js';

export interface HoldStatus {
  sessionId: string;
  /** The job id that the session has sent, if any. */
  jobId: string | undefined;
  client: string;
  /** In milliseconds since 1970. */
  until: number;
}

const STATUS_FORMAT = /^([\da-f]{16,64}) ([\da-f]{0,32}) (\d{1,13}) (.{1,200})/;

export class DeviceHeld extends TapeError {
  readonly sessionId: string;
  readonly jobId: string | undefined;

  constructor({ sessionId, jobId, client, until }: HoldStatus) {
    const time = new Date(until).toISOString().slice(11, 19);
    // The advice comes last, because a stock client is sent only the first 79 bytes.
    const next = 'try again later, or end a dead job of your own with "mt weof 0"';
    super('EBUSY', `it is held until ${time} UTC for ${printable(client)}, who is cut off or paused; ${next}`);
    this.sessionId = sessionId;
    this.jobId = jobId;
  }
}

/** Publishes a hold, and returns a function that stops doing so. `current` is called whenever an opener asks. */
export function announceHold(lockKey: string, current: () => HoldStatus | undefined): () => void {
  return publishStatus(`held-${lockKey}`, () => {
    const hold = current();
    return hold ? `${hold.sessionId} ${hold.jobId ?? ''} ${Math.round(hold.until)} ${hold.client}` : '';
  });
}

export async function throwIfHeld(lockKey: string): Promise<void> {
  const [, sessionId, jobId, until, client] = STATUS_FORMAT.exec((await queryStatus(`held-${lockKey}`)) ?? '') ?? [];
  if (sessionId && client) throw new DeviceHeld({ sessionId, jobId, client, until: Number(until) });
}
