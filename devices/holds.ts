// A device stays open while its session waits for a lost link. Whoever finds it busy is told so, in any process.
import { TapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import { lightBeacon, visitBeacon } from './beacon.js';

export interface HoldNotice {
  sessionId: string;
  /** The job that the session has named, if any. */
  job: string | undefined;
  holder: string;
  /** In milliseconds since 1970. */
  until: number;
}

const NOTICE = /^([\da-f]{16,64}) ([\da-f]{0,32}) (\d{1,13}) (.{1,200})/;

export class DeviceHeld extends TapeError {
  readonly sessionId: string;
  readonly job: string | undefined;

  constructor({ sessionId, job, holder, until }: HoldNotice) {
    const time = new Date(until).toISOString().slice(11, 19);
    // A stock client is sent only the first 79 bytes.
    const next = 'try again later, or end a dead job of your own with "mt weof 0"';
    super('EBUSY', `it is held until ${time} UTC for ${printable(holder)}, who is cut off or paused; ${next}`);
    this.sessionId = sessionId;
    this.job = job;
  }
}

/** Gives the function that ends the announcement. `notice` is asked whenever someone wants the device. */
export function announceHold(lockKey: string, notice: () => HoldNotice | undefined): () => void {
  return lightBeacon(`held-${lockKey}`, () => {
    const given = notice();
    return given ? `${given.sessionId} ${given.job ?? ''} ${Math.round(given.until)} ${given.holder}` : '';
  });
}

export async function throwIfHeld(lockKey: string): Promise<void> {
  const [, sessionId, job, until, holder] = NOTICE.exec((await visitBeacon(`held-${lockKey}`)) ?? '') ?? [];
  if (sessionId && holder) throw new DeviceHeld({ sessionId, job, holder, until: Number(until) });
}
