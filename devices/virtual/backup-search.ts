import { reachesLabel, startsBackup, type Hindrance } from '../../shared/device/backup-label.js';
import { startOfFile, type Medium } from './medium.js';

async function hindranceIn(tape: Medium, file: number): Promise<Hindrance | undefined> {
  const records: Buffer[] = [];
  await tape.moveTo(await startOfFile(tape, file));
  while (!reachesLabel(records)) {
    const ahead = await tape.peek();
    if (ahead.kind === 'unreadable') return startsBackup(Buffer.concat(records)) ? 'backup' : 'damage';
    if (ahead.kind !== 'record') break;
    records.push(await ahead.read());
    ahead.pass();
  }
  return startsBackup(Buffer.concat(records)) ? 'backup' : undefined;
}

/** Looks at the file under the head, and at those beyond it. The head stays where it is. */
export async function hindranceAhead(tape: Medium): Promise<Hindrance | undefined> {
  const { head, end } = tape;
  if (head.item === end.item) return undefined;
  try {
    for (let file = head.file; file <= end.file; file++) {
      const hindrance = await hindranceIn(tape, file);
      if (hindrance) return hindrance;
    }
    return undefined;
  } finally {
    await tape.moveTo(head.item);
  }
}
