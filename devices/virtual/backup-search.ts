import { coversLabel, startsBackup, type ProtectedData } from '../../shared/device/backup-label.js';
import { startOfFile, type Medium } from './medium.js';

async function protectedDataIn(tape: Medium, file: number): Promise<ProtectedData | undefined> {
  const records: Buffer[] = [];
  await tape.moveTo(await startOfFile(tape, file));
  while (!coversLabel(records)) {
    const ahead = await tape.peek();
    if (ahead.kind === 'unreadable') return startsBackup(Buffer.concat(records)) ? 'backup' : 'damage';
    if (ahead.kind !== 'record') break;
    records.push(await ahead.read());
    ahead.pass();
  }
  return startsBackup(Buffer.concat(records)) ? 'backup' : undefined;
}

/** Looks at the file under the head, and at those beyond it. The head stays where it is. */
export async function protectedDataAhead(tape: Medium): Promise<ProtectedData | undefined> {
  const { head, end } = tape;
  if (head.item === end.item) return undefined;
  try {
    for (let file = head.file; file <= end.file; file++) {
      const found = await protectedDataIn(tape, file);
      if (found) return found;
    }
    return undefined;
  } finally {
    await tape.moveTo(head.item);
  }
}
