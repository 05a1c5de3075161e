import { LABEL_SEARCH_BYTES } from '../shared/device/backup-label.js';
import {
  contentStartingWith,
  endsInZeroBlock,
  problemsInSeal,
  type BackupPart,
  type FileContent,
} from '../shared/device/file-content.js';

export interface WrittenPart extends BackupPart {
  /** Set once the file has its seal. */
  problems?: number | undefined;
}

/** This is far more than any plan writes in one open. */
const MAX_PARTS = 10_000;
const NOTHING = Buffer.alloc(0);

/** How the files that a transfer writes start and end. A client may well close an archive that it has given up. */
export class WrittenFiles {
  /** The files that are a backup's. */
  readonly parts: WrittenPart[] = [];
  private start: Buffer = NOTHING;
  private kind: FileContent['kind'] = 'data';
  private part: WrittenPart | undefined;
  private endsInZeros = false;

  /** Whether the last file is a tar archive without its end blocks. */
  get endsInsideTar(): boolean {
    return this.kind === 'tar' && !this.endsInZeros;
  }

  add(record: Uint8Array): void {
    if (record.length === 0) return;
    if (this.start.length < LABEL_SEARCH_BYTES) this.extendStart(record);
    this.endsInZeros = endsInZeroBlock(record);
    if (this.part) this.part.problems = problemsAfter(record, this.part.problems);
  }

  /** The next record starts another file. */
  endFile(): void {
    this.start = NOTHING;
    this.part = undefined;
  }

  /** The bytes are copied, since a record's memory is reused. */
  private extendStart(record: Uint8Array): void {
    this.start = Buffer.concat([this.start, record.subarray(0, LABEL_SEARCH_BYTES - this.start.length)]);
    const { kind, backup } = contentStartingWith(this.start);
    this.kind = kind;
    if (!backup || this.part || this.parts.length === MAX_PARTS) return;
    this.part = backup;
    this.parts.push(backup);
  }
}

/** Only a record that ends in padding is searched for a seal. The seal's own end blocks may fill further records. */
function problemsAfter(record: Uint8Array, problems: number | undefined): number | undefined {
  if (record.at(-1) !== 0) return undefined;
  if (problems !== undefined && record.every((byte) => byte === 0)) return problems;
  return problemsInSeal(Buffer.from(record.buffer, record.byteOffset, record.length));
}
