import { LABEL_SEARCH_BYTES } from '../shared/device/backup-label.js';
import { endsInZeroBlock } from '../shared/device/file-content.js';

/** How the last file that a transfer wrote starts and ends. A client may well close an archive that it gave up. */
export class WrittenFile {
  start: Buffer = Buffer.alloc(0);
  endsInZeros = false;
  private isOver = false;

  /** Copies what it keeps, since the records' memory is reused. */
  add(record: Uint8Array): void {
    if (this.isOver) this.start = Buffer.alloc(0);
    this.isOver = false;
    const missing = LABEL_SEARCH_BYTES - this.start.length;
    if (missing > 0) this.start = Buffer.concat([this.start, record.subarray(0, missing)]);
    this.endsInZeros = endsInZeroBlock(record);
  }

  /** The next record starts another file. */
  end(): void {
    this.isOver = true;
  }
}
