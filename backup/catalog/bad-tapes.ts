// The tapes that were found damaged, or have failed a write. A pool avoids them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { ignoring, reasonOf } from '../../shared/system/errors.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { damagedCatalog } from '../records/catalog-errors.js';
import { saveNote } from './note-file.js';

export const BAD_TAPES_FILE = 'faults.json';

const BAD_TAPE = z.object({ tape: z.string(), tapeId: z.string().optional(), kind: z.enum(['damage', 'write']) });

export type BadTape = z.infer<typeof BAD_TAPE>;

export class BadTapes {
  private readonly path: string;
  private badTapes: BadTape[] | undefined;

  constructor(catalogFolder: string) {
    this.path = join(catalogFolder, BAD_TAPES_FILE);
  }

  /** The bad tapes, in the order in which they were added. */
  get all(): BadTape[] {
    this.badTapes ??= this.read();
    return this.badTapes;
  }

  of(tape: TapeIdentity, kind: BadTape['kind']): BadTape | undefined {
    return this.all.find((bad) => bad.kind === kind && isSameTape(bad, tape));
  }

  note(bad: BadTape): Promise<void> {
    const earlier = this.of({ name: bad.tape, id: bad.tapeId }, bad.kind);
    return this.save([...this.all.filter((other) => other !== earlier), bad]);
  }

  async remove(isOver: (bad: BadTape) => boolean): Promise<void> {
    if (this.all.some(isOver)) await this.save(this.all.filter((bad) => !isOver(bad)));
  }

  private async save(badTapes: BadTape[]): Promise<void> {
    await saveNote(this.path, `${JSON.stringify(badTapes, null, 2)}\n`);
    this.badTapes = badTapes;
  }

  private read(): BadTape[] {
    try {
      return z.array(BAD_TAPE).parse(JSON.parse(ignoring(['ENOENT'], () => readFileSync(this.path, 'utf8')) ?? '[]'));
    } catch (error) {
      throw damagedCatalog(this.path, error instanceof z.ZodError ? 'it is no list of tapes' : reasonOf(error));
    }
  }
}
