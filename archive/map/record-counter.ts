// Counts a file's records where the drive cannot report its position. Spacing only says whether a count fits, so this
// tries counts. Each miss sends the tape back, which is slow, so it gives up on long files and on many.
import type { Device } from '../../shared/device/device.js';
import { backToStartOf, tryToMove } from '../../shared/device/motion.js';

export interface PassedFile {
  /** Null if the records were not counted. */
  records: number | null;
  /** Whether a filemark has been passed. */
  marked: boolean;
}

const MAX_COUNTED = 50_000;
const GROWTH = 8;
const TRIES_FOR_A_TAPE = 300;

type Outcome = 'fits' | 'mark' | 'end' | 'damage';

export class RecordCounter {
  private triesLeft = TRIES_FOR_A_TAPE;

  constructor(private readonly device: Device) {}

  /** Passes the rest of a file, of which `passed` records lie behind the head. */
  async passFile(file: number, passed: number): Promise<PassedFile> {
    let least = passed;
    let most = Infinity;
    let outcome: Outcome = 'fits';
    while (least < most) {
      const guess = most === Infinity ? least + Math.max(1, (least - passed) * GROWTH) : Math.ceil((least + most) / 2);
      const givesUp = most === Infinity && (guess > MAX_COUNTED || this.triesLeft <= 0);
      if (givesUp) return { records: null, marked: await tryToMove(this.device, 'fsf') };
      if (outcome !== 'fits') await backToStartOf(this.device, file, Number(outcome === 'mark'));
      outcome = await this.tryRecords(outcome === 'fits' ? guess - least : guess);
      if (outcome === 'damage') return { records: null, marked: false };
      if (outcome === 'fits') least = guess;
      else most = guess - 1;
    }
    return { records: least, marked: outcome === 'fits' ? await tryToMove(this.device, 'fsf') : outcome === 'mark' };
  }

  private async tryRecords(count: number): Promise<Outcome> {
    this.triesLeft--;
    if (await tryToMove(this.device, 'fsr', count)) return 'fits';
    const { flags, blockNumber } = await this.device.status();
    if (flags.includes('EOD')) return 'end';
    return blockNumber === 0 ? 'mark' : 'damage';
  }
}
