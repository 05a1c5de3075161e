// tar updates the snapshot of -g once its records have been answered. If they were then lost, the next run would take
// their files for stored. So tar gets a draft, and the snapshot changes only when all is stored.
import { closeSync, constants, fsyncSync, ftruncateSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';

const PRIVATE = 0o600;

export interface Snapshot {
  path: string;
  /** Whether tar would empty it at its start, as it does for --level=0. */
  startsEmpty: boolean;
}

function copyContent(from: number, to: number): void {
  const buffer = Buffer.allocUnsafe(MIB);
  for (let position = 0; ;) {
    const length = readSync(from, buffer, 0, buffer.length, position);
    if (length === 0) return;
    position += writeSync(to, buffer, 0, length, position);
  }
}

function explaining<T>(explain: (reason: string) => string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', explain(reasonOf(error)));
  }
}

export class SnapshotDraft {
  private constructor(
    readonly path: string,
    private readonly draft: number,
    private readonly snapshot: Snapshot,
    private readonly real: number,
  ) {}

  /** Returns undefined if the snapshot is no plain file, such as /dev/null. `folder` must be private. */
  static of(snapshot: Snapshot, folder: string): SnapshotDraft | undefined {
    if (attempt(() => statSync(snapshot.path))?.isFile() === false) return undefined;
    const flags = constants.O_RDWR | constants.O_CREAT | (snapshot.startsEmpty ? constants.O_TRUNC : 0);
    const real = explaining(
      (reason) => `the snapshot ${snapshot.path} cannot be read and written: ${reason}; mend that, or name another`,
      () => openSync(snapshot.path, flags, PRIVATE),
    );
    const path = join(folder, 'snapshot');
    return explaining(
      (reason) =>
        `the snapshot ${snapshot.path} cannot be copied to ${folder}: ${reason}; set TMPDIR to another folder`,
      () => {
        const draft = openSync(path, 'wx+', PRIVATE);
        copyContent(real, draft);
        return new SnapshotDraft(path, draft, snapshot, real);
      },
    );
  }

  /** The notice for the user if the draft is not adopted. */
  get unusedNotice(): string {
    return `the snapshot ${this.snapshot.path} has not been updated, so the next run stores these files again`;
  }

  /** Writes in place, as tar does, so that the snapshot keeps its owner, its mode and its links. */
  adopt(): void {
    const { draft, real, snapshot } = this;
    explaining(
      (reason) =>
        `the archive is stored, but the snapshot ${snapshot.path} could not be written: ${reason}; ` +
        'delete it, and the next run stores every file',
      () => {
        ftruncateSync(real);
        copyContent(draft, real);
        fsyncSync(real);
        closeSync(real);
      },
    );
  }
}
