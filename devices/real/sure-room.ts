// How much a real drive is sure to take before its early warning, judged from its own estimate of the room left.
import { ltoGenerationOf } from '../../shared/device/densities.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { askForRooms, obstacleOf, type Room } from './health/read-health.js';
import { SENSE_KEY, type AskScsi } from './scsi.js';
import type { StHandle } from './st-handle.js';

/** The estimate may leave out what the drive still holds in its own memory. This share of a tape is more than that. */
const MARGIN = 1 / 200;
/** A worn tape holds less than the estimate, so only this share of it is believed at a time. */
const BELIEVED = 1 / 2;
const WORTH_ASKING_AGAIN = 4 * MIB;
/** The cartridge's memory cannot be reached, or cannot be read. */
const MEMORY_FAULTS = [0x0410, 0x1112];

/** A drive reports a write that has failed to whichever command comes next. That news must not be lost here. */
function heedingFaults(ask: AskScsi): AskScsi {
  return async (command, length) => {
    const answer = await ask(command, length);
    const { key, code } = answer.sense;
    if (answer.data || key === SENSE_KEY.illegalRequest || MEMORY_FAULTS.includes(code)) return answer;
    throw new TapeError('EIO', `the drive reported a fault (sense key ${key}); see the kernel log`);
  };
}

/** Holds for one run of writes. */
export class SureRoom {
  private left = 0;
  private askAgainAt = 0;
  private last: { said: number; believed: number } | undefined;
  private writtenSinceAsking = 0;

  /** `onUnknown` is told why the drive gives no estimate. */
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
    const granted = room ? Math.floor(BELIEVED * (this.believe(room.roomLeft) - MARGIN * room.capacity)) : 0;
    this.left = Math.max(0, granted);
    this.askAgainAt = granted >= WORTH_ASKING_AGAIN ? granted / 2 : -1;
    return this.left;
  }

  /** A figure that has not fallen while we wrote is an old one. */
  private believe(said: number): number {
    const { last } = this;
    const believed = last && said >= last.said ? last.believed - this.writtenSinceAsking : said;
    this.last = { said, believed };
    this.writtenSinceAsking = 0;
    return believed;
  }

  private async ask(density: number): Promise<Room | undefined> {
    try {
      const { inMemory, inLog } = await askForRooms(heedingFaults(this.handle.askScsi));
      // Other drives than LTO's give the log page in units of their own.
      const rooms = [inMemory, ltoGenerationOf(density) ? inLog : undefined].filter((room) => room !== undefined);
      const [least] = rooms.sort((a, b) => a.roomLeft - b.roomLeft);
      if (!least) this.onUnknown('not known, because the drive does not tell it');
      return least;
    } catch (error) {
      if (!hasCode(error, 'EACCES', 'EPERM', 'ENOENT')) throw error;
      this.onUnknown(obstacleOf(error, this.handle.node.genericPath));
      return undefined;
    }
  }
}
