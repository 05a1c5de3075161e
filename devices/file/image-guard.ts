// Over rmt a tape image is a plain file, and a write to it would pass by the drive that guards its backups.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { LABEL_REACH, startsBackup } from '../../shared/device/backup-label.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { WORD } from '../virtual/simh.js';

export function refuseImageOfBackup(path: string): void {
  const fd = attempt(() => openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK));
  if (fd === undefined) return;
  const start = Buffer.alloc(LABEL_REACH);
  attempt(() => readSync(fd, start, 0, start.length, WORD));
  closeSync(fd);
  if (!startsBackup(start)) return;
  throw new TapeError('EACCES', 'this tape image holds a Tapewire backup; delete it first, or use another name');
}
