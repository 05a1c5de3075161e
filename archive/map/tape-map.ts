import { backToStartOf, MAX_FAILURES, tryToMove } from '../../shared/device/motion.js';
import { TapeError } from '../../shared/system/errors.js';
import type { FileStart, MountedTape } from '../drive/mounted-tape.js';
import { describeContent } from './content.js';
import { FileSource } from './file-source.js';
import { BLOCK_NUMBERS, notePlace, returnTo } from './head-place.js';
import { RecordCounter, type PassedFile } from './record-counter.js';

export interface TapeFile {
  file: number;
  /** Null if the drive cannot report its position, and counting would take too long. */
  records: number | null;
  /** The size of the file's first record, or 0 if that could not be read. */
  recordSize: number;
  label?: string | undefined;
  /** The kind of content, if it is known. */
  content?: string | undefined;
  /** Set for a last file that no filemark ends, and for one that could not be read or passed. */
  fault?: 'no filemark' | 'unreadable' | undefined;
  /** Why the file's start could not be read. */
  reason?: string | undefined;
}

export type FileHead = Pick<TapeFile, 'file' | 'recordSize' | 'label' | 'content'>;

/** Looks into each file while the tape is being mapped, so that the tape is passed only once. */
export interface FileVisitor {
  /** May read as much of the file as it likes. */
  read(head: FileHead, source: FileSource): Promise<void>;
  /** Called once the head has passed that file. */
  onPassed(file: TapeFile): Promise<void>;
  signal?: AbortSignal | undefined;
}

/** How far the head has come in a file. */
interface Progress {
  passed: number;
  ended: boolean;
}

class Mapper {
  private readonly files: TapeFile[] = [];
  private readonly counter: RecordCounter;
  /** The number of the block at which the present file starts, if the drive supports `tell`. */
  private firstBlock = 0;

  constructor(
    private readonly tape: MountedTape,
    private readonly canTell: boolean,
    private readonly visitor: FileVisitor | undefined,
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
      const { records, marked } = await this.passRest(await this.visit(start, passed), isStuck);
      const hasEnded = !marked && (await tape.isAtEnd());
      const endState = hasEnded ? 'no filemark' : 'unreadable';
      await this.add(start, records, marked ? undefined : endState);
      if (hasEnded || isStuck) break;
      failures = marked ? 0 : failures + 1;
    }
    return files;
  }

  private headOf({ first, bytes, record, label }: FileStart): FileHead {
    const file = this.files.length;
    return first.length === 0
      ? { file, recordSize: 0 }
      : { file, recordSize: record, label, content: describeContent(bytes) };
  }

  private async visit(start: FileStart, passed: number): Promise<Progress> {
    const { visitor } = this;
    if (!visitor) return { passed, ended: start.ended };
    const source = new FileSource(this.tape, start, passed, visitor.signal);
    await visitor.read(this.headOf(start), source).finally(() => source.stop());
    return { passed: source.records, ended: source.isMarked };
  }

  private async add(start: FileStart, records: number | null, fault: TapeFile['fault']): Promise<void> {
    const { file, ...head } = this.headOf(start);
    const reason = start.first.length === 0 ? start.readError : undefined;
    const state = reason === undefined ? { fault } : { fault: 'unreadable' as const, reason };
    const mapped = { file, records, ...head, ...state };
    this.files.push(mapped);
    await this.visitor?.onPassed(mapped);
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

  private async passRest({ passed, ended }: Progress, isStuck: boolean): Promise<PassedFile> {
    if (ended || isStuck) return { records: passed, marked: ended };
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
export async function mapTape(
  tape: MountedTape,
  onNotice?: (text: string) => void,
  visitor?: FileVisitor,
): Promise<TapeFile[]> {
  const { device } = tape;
  const place = await notePlace(device);
  const files = await new Mapper(tape, place.kind === 'block', visitor).map().catch(async (error: unknown) => {
    await returnTo(device, place, undefined, onNotice).catch(() => undefined);
    throw error;
  });
  await returnTo(device, place, files, onNotice);
  return files;
}
