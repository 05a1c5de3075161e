// How much a real drive is sure to take before its early warning, judged from its own estimate of the room left.
import { ltoGenerationOf } from '../../shared/device/densities.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { askForRooms, describeQueryFailure, type Room } from './health/read-health.js';
import { SENSE_KEY, type AskScsi } from './scsi.js';
import type { StHandle } from './st-handle.js';

/** The estimate may leave out what is still in the drive's own buffer. This share of a tape is more than that. */
const MARGIN = 1 / 200;
/** A worn tape takes less than the estimate, so only this share of it is trusted at a time. */
const TRUSTED_SHARE = 1 / 2;
const WORTH_ASKING_AGAIN = 4 * MIB;
/** The sense codes for a cartridge memory that cannot be reached, or cannot be read. */
const MEMORY_ERRORS = [0x0410, 0x1112];

/** A drive reports a failed write as a deferred error of the next command, so a query must not swallow it. */
function throwingDeferredErrors(ask: AskScsi): AskScsi {
  return async (command, length) => {
    const answer = await ask(command, length);
    const { key, code } = answer.sense;
    if (answer.data || key === SENSE_KEY.illegalRequest || MEMORY_ERRORS.includes(code)) return answer;
    throw new TapeError('EIO', `the drive reported an error (sense key ${key}); see the kernel log`);
  };
}

/** Valid for one unbroken series of writes. */
export class GuaranteedRoom {
  private left = 0;
  private askAgainAt = 0;
  private last: { reported: number; trusted: number } | undefined;
  private writtenSinceAsking = 0;

  /** `onUnknown` is called with the reason if the drive has no estimate. */
  constructor(
    private readonly handle: StHandle,
    private readonly onUnknown: (reason: string) => void,
  ) {}

  noteWritten(bytes: number): void {
    this.left = Math.max(0, this.left - bytes);
    this.writtenSinceAsking += bytes;
  }

  async bytes(density: number): Promise<number> {
    if (this.left > this.askAgainAt) return this.left;
    const room = await this.ask(density);
    const granted = room ? Math.floor(TRUSTED_SHARE * (this.trustedRoom(room.roomLeft) - MARGIN * room.capacity)) : 0;
    this.left = Math.max(0, granted);
    this.askAgainAt = granted >= WORTH_ASKING_AGAIN ? granted / 2 : -1;
    return this.left;
  }

  /** An estimate that has not fallen while we wrote is stale. */
  private trustedRoom(reported: number): number {
    const { last } = this;
    const trusted = last && reported >= last.reported ? last.trusted - this.writtenSinceAsking : reported;
    this.last = { reported, trusted };
    this.writtenSinceAsking = 0;
    return trusted;
  }

  private async ask(density: number): Promise<Room | undefined> {
    try {
      const { inMemory, inLog } = await askForRooms(throwingDeferredErrors(this.handle.askScsi));
      // Drives other than LTO's report the log page in units of their own.
      const rooms = [inMemory, ltoGenerationOf(density) ? inLog : undefined].filter((room) => room !== undefined);
      const [least] = rooms.sort((a, b) => a.roomLeft - b.roomLeft);
      if (!least) this.onUnknown('not known, because the drive does not report it');
      return least;
    } catch (error) {
      if (!hasCode(error, 'EACCES', 'EPERM', 'ENOENT')) throw error;
      this.onUnknown(describeQueryFailure(error, this.handle.node.genericPath));
      return undefined;
    }
  }
}
