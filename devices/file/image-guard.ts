// Over rmt a tape image is a plain file, and a write to it would pass by the drive that guards its backups.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { LABEL_REACH, startsBackup } from '../../shared/device/backup-label.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { FrameReader, WORD } from '../virtual/simh.js';

const STEPS_BETWEEN_YIELDS = 2048;

const HOLDS_BACKUP = 'this tape image holds a Tapewire backup';
const MAY_HOLD_BACKUP = 'this tape image is damaged, and may hold a Tapewire backup behind the damage';

/** Looks at the start of each file. What does not even start as an image is a plain file. */
async function obstacleIn(fd: number): Promise<string | undefined> {
  const frames = new FrameReader(fd, fstatSync(fd).size);
  const bytes = Buffer.alloc(LABEL_REACH);
  let startsFile = true;
  for (let step = 1, offset = 0; ; step++) {
    const { kind, start, next } = frames.objectAt(offset);
    if (kind === 'end') return undefined;
    const isFirstRecord = startsFile && kind !== 'mark';
    if (isFirstRecord && startsBackup(bytes.subarray(0, readSync(fd, bytes, 0, LABEL_REACH, start + WORD)))) {
      return HOLDS_BACKUP;
    }
    if (kind === 'invalid') return offset > 0 ? MAY_HOLD_BACKUP : undefined;
    startsFile = kind === 'mark';
    offset = next;
    if (step % STEPS_BETWEEN_YIELDS === 0) await yieldToOthers();
  }
}

export async function refuseImageOfBackup(path: string): Promise<void> {
  const fd = attempt(() => openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK));
  const obstacle = fd === undefined ? undefined : await obstacleIn(fd).finally(() => closeSync(fd));
  if (obstacle) throw new TapeError('EACCES', `${obstacle}; delete it first, or use another name`);
}
