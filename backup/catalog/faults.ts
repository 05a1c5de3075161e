// The tapes that were found damaged, or have failed a write. A pool avoids them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf } from '../../shared/system/errors.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { damagedCatalog, unwritableCatalog } from '../records/catalog-errors.js';

export const FAULTS_FILE = 'faults.json';

const FAULT = z.object({ tape: z.string(), tapeId: z.string().optional(), kind: z.enum(['damage', 'write']) });

export type TapeFault = z.infer<typeof FAULT>;

export class TapeFaults {
  private readonly path: string;
  private faults: TapeFault[] | undefined;

  constructor(catalogFolder: string) {
    this.path = join(catalogFolder, FAULTS_FILE);
  }

  /** The bad tapes, in the order in which they were added. */
  get all(): TapeFault[] {
    this.faults ??= this.read();
    return this.faults;
  }

  of(tape: TapeIdentity, kind: TapeFault['kind']): TapeFault | undefined {
    return this.all.find((fault) => fault.kind === kind && isSameTape(fault, tape));
  }

  note(fault: TapeFault): Promise<void> {
    const earlier = this.of({ name: fault.tape, id: fault.tapeId }, fault.kind);
    return this.save([...this.all.filter((other) => other !== earlier), fault]);
  }

  async remove(isOver: (fault: TapeFault) => boolean): Promise<void> {
    if (this.all.some(isOver)) await this.save(this.all.filter((fault) => !isOver(fault)));
  }

  private async save(faults: TapeFault[]): Promise<void> {
    await replaceFile(this.path, `${JSON.stringify(faults, null, 2)}\n`).catch((error: unknown) => {
      throw unwritableCatalog(this.path, error);
    });
    this.faults = faults;
  }

  private read(): TapeFault[] {
    try {
      return z.array(FAULT).parse(JSON.parse(ignoring(['ENOENT'], () => readFileSync(this.path, 'utf8')) ?? '[]'));
    } catch (error) {
      throw damagedCatalog(this.path, error instanceof z.ZodError ? 'it is no list of tapes' : reasonOf(error));
    }
  }
}
