// Extracting that makes no file: the content goes to a stream, or to a function.
import type { Writable } from 'node:stream';
import { writeTo } from '../../shared/link/stream-waits.js';
import type { Reporter } from '../reporter.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { contentOf } from './file-content.js';

export interface PassOptions {
  /** Writes the files' content here, one after another, and makes no file. The stream stays open. */
  output?: Writable;
  /**
   * Called for each regular file in order, and no file is made. The member has the name that it would be restored
   * under. An error that the function throws becomes that member's problem. The content can be read only until the
   * function has resolved.
   */
  eachFile?: (member: Member, content: AsyncIterable<Buffer>) => void | Promise<void>;
  signal?: AbortSignal;
}

export async function passOn(
  member: Member,
  reader: TarReader,
  options: PassOptions,
  reporter: Reporter,
): Promise<void> {
  const { output, eachFile, signal } = options;
  if (output) {
    for await (const bytes of contentOf(reader, member, reporter)) await writeTo(output, bytes, signal);
    return;
  }
  // A read error in the archive must end the operation, even if `eachFile` catches it.
  const readFailures: unknown[] = [];
  async function* content(): AsyncGenerator<Buffer, void> {
    try {
      yield* contentOf(reader, member, reporter);
    } catch (error) {
      readFailures.push(error);
      throw error;
    }
  }
  const chunks = content();
  await reporter.tryRunAsync(member.name, 'not passed on', async () => eachFile?.(member, chunks));
  await chunks.return();
  if (readFailures.length > 0) throw readFailures[0];
}
