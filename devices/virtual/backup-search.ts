import { LABEL_REACH, startsBackup } from '../../shared/device/backup-label.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { startOfFile, type Medium } from './medium.js';

/** No backup has smaller records than a tar block. */
const MOST_RECORDS = LABEL_REACH / 512;

async function firstBytes(tape: Medium, file: number): Promise<Buffer> {
  const records: Buffer[] = [];
  await tape.moveTo(await startOfFile(tape, file));
  while (totalBytes(records) < LABEL_REACH && records.length < MOST_RECORDS) {
    const ahead = await tape.peek();
    if (ahead.kind !== 'record') break;
    records.push(await ahead.read());
    ahead.pass();
  }
  return Buffer.concat(records);
}

/** Whether a backup lies under the head or beyond it. The head stays where it is. */
export async function hasBackupAhead(tape: Medium): Promise<boolean> {
  const { head, end } = tape;
  if (head.item === end.item) return false;
  try {
    for (let file = head.file; file <= end.file; file++) if (startsBackup(await firstBytes(tape, file))) return true;
    return false;
  } finally {
    await tape.moveTo(head.item);
  }
}
