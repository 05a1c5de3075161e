// A turn as a lock on files, so that only those who may use the drive can take it, and a dead process leaves none.
// The length of the locked range says whom the turn keeps out.
import { closeSync, constants, fchmodSync, openSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { EXCLUSIONS, noTurns, type Exclusion, type Turn } from '../shared/device/turn.js';
import { attempt, hasCode, ignoring } from '../shared/system/errors.js';
import { lockedLength, tryLockLength } from '../shared/system/file-lock.js';
import { makePrivateFolder, openPrivate } from '../shared/system/private-file.js';
import { turnIsTaken, type TurnLock } from './turn-lock.js';

export interface TurnFile {
  path: string;
  /** For a file that is made when it is first needed: the file whose mode it gets. */
  model?: string;
}

const { O_RDONLY, O_RDWR, O_EXCL, O_NONBLOCK } = constants;
/** A disk that is full or read-only must not stop a restore. */
const UNUSABLE = ['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM', 'EROFS', 'ENOSPC', 'EDQUOT', 'EBUSY'];
const NO_LOCKS = ['ENOSYS', 'ENOLCK', 'ENOTSUP', 'EINVAL'];

const lengthFor = (whom: Exclusion): number => EXCLUSIONS.indexOf(whom) + 1;

function openToLock({ path, model }: TurnFile): number {
  if (model === undefined) return openSync(path, O_RDWR | O_NONBLOCK);
  makePrivateFolder(dirname(path));
  const made = ignoring(['EEXIST'], () => openPrivate(path, O_RDWR | O_EXCL, dirname(path)));
  if (made === undefined) return openSync(path, O_RDWR);
  attempt(() => fchmodSync(made, statSync(model).mode & 0o660));
  return made;
}

function exclusionIn({ path }: TurnFile): Exclusion | undefined {
  const fd = ignoring(UNUSABLE, () => openSync(path, O_RDONLY | O_NONBLOCK));
  if (fd === undefined) return undefined;
  try {
    return EXCLUSIONS[(ignoring(NO_LOCKS, () => lockedLength(fd)) ?? 0) - 1];
  } finally {
    closeSync(fd);
  }
}

/** Two accounts keep each other out if they can both open one of the files. */
export class TurnFiles implements TurnLock {
  readonly key: string;

  constructor(
    driveKey: string,
    private readonly files: TurnFile[],
  ) {
    this.key = `turn-${driveKey}`;
  }

  async take(whom: Exclusion): Promise<Turn> {
    const fds = this.files.flatMap((file) => ignoring(UNUSABLE, () => openToLock(file)) ?? []);
    if (fds.length === 0) throw noTurns();
    const turn: Turn = {
      key: this.key,
      async exclude(others) {
        if (!fds.every((fd) => tryLockLength(fd, lengthFor(others)))) throw turnIsTaken();
      },
      async end() {
        for (const fd of fds.splice(0)) closeSync(fd);
      },
    };
    try {
      await turn.exclude(whom);
      return turn;
    } catch (error) {
      await turn.end();
      throw hasCode(error, ...NO_LOCKS) ? noTurns() : error;
    }
  }

  async excluded(): Promise<Exclusion | undefined> {
    return this.files.map(exclusionIn).find(Boolean);
  }
}
