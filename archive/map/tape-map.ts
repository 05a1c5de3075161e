import { backToStartOf, MAX_FAILURES, tryToMove } from '../../shared/device/motion.js';
import { TapeError } from '../../shared/system/errors.js';
import type { FileStart, MountedTape } from '../drive/mounted-tape.js';
import { identifyForeign } from '../tar/foreign.js';
import { BLOCK_NUMBERS, notePlace, returnTo } from './head-place.js';
import { RecordCounter, type PassedFile } from './record-counter.js';

export interface TapeFile {
  file: number;
  /** Null if the drive cannot report its position, and counting would take too long. */
  records: number | null;
  /** The size of the file's first record, or 0 if that could not be read. */
  recordSize: number;
  label?: string | undefined;
  /** The kind of content, if a program other than tar has written it. */
  content?: string | undefined;
  /** Set for a last file that no filemark ends, and for one that could not be read or passed. */
  fault?: 'no filemark' | 'unreadable' | undefined;
  /** Why the file's start could not be read. */
  reason?: string | undefined;
}

class Mapper {
  private readonly files: TapeFile[] = [];
  private readonly counter: RecordCounter;
  /** The number of the block at which the present file starts, if the drive supports `tell`. */
  private firstBlock = 0;

  constructor(
    private readonly tape: MountedTape,
    private readonly canTell: boolean,
  ) {
    this.counter = new RecordCounter(tape.device);
  }

  async map(): Promise<TapeFile[]> {
    const { tape, files } = this;
    await tape.rewind();
    for (let failures = 0; failures < MAX_FAILURES;) {
      if (this.canTell) this.firstBlock = await tape.device.tell();
      const start = await tape.readStart();
      const passed = start && (await this.recordsPassed(start));
      if (!start || passed === undefined) break;
      const isStuck = passed === 0 && !start.ended;
      const { records, marked } =
        start.ended || isStuck ? { records: passed, marked: start.ended } : await this.passRest(passed);
      const hasEnded = !marked && (await tape.isAtEnd());
      const endState = hasEnded ? 'no filemark' : 'unreadable';
      this.add(start, records, marked ? undefined : endState);
      if (hasEnded || isStuck) break;
      failures = marked ? 0 : failures + 1;
    }
    return files;
  }

  private add(
    { first, record, label, readError: reason }: FileStart,
    records: number | null,
    fault: TapeFile['fault'],
  ): void {
    const file = { file: this.files.length, records, recordSize: first.length > 0 ? record : 0 };
    if (first.length === 0 && reason !== undefined) this.files.push({ ...file, fault: 'unreadable', reason });
    else if (first.length === 0) this.files.push({ ...file, fault });
    else this.files.push({ ...file, label, content: identifyForeign(first)?.what, fault });
  }

  /**
   * Returns how many of the file's records the head has passed, or undefined if a failed read only met the end of data.
   */
  private async recordsPassed({ bytes, record, readError }: FileStart): Promise<number | undefined> {
    const { tape, files } = this;
    if (bytes.length > 0 || readError === undefined) return Math.ceil(bytes.length / (record || 1));
    if (this.canTell && (await this.blocksPassed()) > 0) return 1;
    if (tape.status.flags.length === 0) {
      if (files.length > 0) return undefined;
      throw new TapeError('EIO', 'this server does not say whether the tape is blank or unreadable; run tapewire-rmt');
    }
    if (!this.canTell) await backToStartOf(tape.device, files.length);
    const arrival = await tape.move('fsr', 1);
    return arrival === 'end' ? undefined : Number(arrival === 'there');
  }

  private async passRest(passed: number): Promise<PassedFile> {
    if (!this.canTell) return this.counter.passFile(this.files.length, passed);
    const marked = await tryToMove(this.tape.device, 'fsf');
    return { records: (await this.blocksPassed()) - Number(marked), marked };
  }

  private async blocksPassed(): Promise<number> {
    const block = await this.tape.device.tell();
    return (block - this.firstBlock + BLOCK_NUMBERS) % BLOCK_NUMBERS;
  }
}

/** Lists a tape's files from their first records, and puts the head back. `onNotice` is called if that fails. */
export async function mapTape(tape: MountedTape, onNotice?: (text: string) => void): Promise<TapeFile[]> {
  const { device } = tape;
  const place = await notePlace(device);
  const files = await new Mapper(tape, place.kind === 'block').map().catch(async (error: unknown) => {
    await returnTo(device, place).catch(() => undefined);
    throw error;
  });
  await returnTo(device, place, files, onNotice);
  return files;
}
