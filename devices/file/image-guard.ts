// Over rmt a tape image is a plain file, and a write to it would bypass the drive that guards its backups.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { LABEL_SEARCH_BYTES, startsBackup } from '../../shared/device/backup-label.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { fsPath } from '../../shared/text/names.js';
import { FrameReader, WORD } from '../virtual/simh.js';

const STEPS_BETWEEN_YIELDS = 2048;

const HAS_BACKUP = refusal('this tape image has a Tapewire backup');
const MAY_HAVE_BACKUP = refusal('this tape image is damaged, and may have a Tapewire backup behind the damage');

/** Looks for a backup at the start of each tape file. A file that does not even start as an image is a plain file. */
async function refusalToOverwrite(fd: number): Promise<Refusal | undefined> {
  const frames = new FrameReader(fd, fstatSync(fd).size);
  const bytes = Buffer.alloc(LABEL_SEARCH_BYTES);
  let startsFile = true;
  for (let step = 1, offset = 0; ; step++) {
    const { kind, start, next } = frames.objectAt(offset);
    if (kind === 'end') return undefined;
    const isFirstRecord = startsFile && kind !== 'mark';
    if (isFirstRecord && startsBackup(bytes.subarray(0, readSync(fd, bytes, 0, LABEL_SEARCH_BYTES, start + WORD)))) {
      return HAS_BACKUP;
    }
    if (kind === 'invalid') return offset > 0 ? MAY_HAVE_BACKUP : undefined;
    startsFile = kind === 'mark';
    offset = next;
    if (step % STEPS_BETWEEN_YIELDS === 0) await yieldToOthers();
  }
}

export async function refuseImageOfBackup(path: string): Promise<void> {
  const fd = attempt(() => openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK));
  const refused = fd === undefined ? undefined : await refusalToOverwrite(fd).finally(() => closeSync(fd));
  if (refused) throw new TapeError('EACCES', `${refused.reason}; delete it first, or use another name`);
}
