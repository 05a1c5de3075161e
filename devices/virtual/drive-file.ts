// DIR/drives/N.json: a drive's stack of tapes and the position of its head. The file's lock is the drive's lock.
import { closeSync, fstatSync, openSync, readFileSync, writeSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { syncFile } from '../file-io.js';
import type { Durability } from './loader.js';
import { AT_START, UNKNOWN, type DriverState } from './driver-state.js';
import { isEofState } from './eof-state.js';
import { TAPE_NAME } from './names.js';
import { isBoolean, isCount, parseSideFile, sideFileText, type FieldChecks } from './side-file.js';
import type { LockedDrive } from './tape-store.js';

export interface DriveRecord extends DriverState {
  /** Which tape of the stack is in the drive, or was last. */
  slot: number;
  loaded: boolean;
  /** Set when the drive went offline with tapes left in its stack: the next open loads the tape in `slot`. */
  loadsOnOpen: boolean;
  /** The item in front of the head, or 'end' for the end of the data. */
  item: number | 'end';
  /** The image's size when `item` was noted. */
  imageSize: number;
  stack: string[];
}

/** All that changes from one open to the next lies in the first sector, so that a power loss cannot tear an update. */
const SECTOR = 512;

const isCounter = (value: unknown): boolean => value === UNKNOWN || isCount(value);
const CHECKS: FieldChecks<DriveRecord> = {
  slot: isCount,
  loaded: isBoolean,
  loadsOnOpen: isBoolean,
  item: (value) => value === 'end' || isCount(value),
  imageSize: isCount,
  fileNumber: isCounter,
  blockNumber: isCounter,
  edge: isEofState,
  blockSize: isCount,
  stack: (value) => Array.isArray(value) && value.every((name) => typeof name === 'string' && TAPE_NAME.test(name)),
};

export function newDriveRecord(stack: string[]): DriveRecord {
  return {
    slot: 0,
    loaded: stack.length > 0,
    loadsOnOpen: false,
    item: 0,
    imageSize: 0,
    ...AT_START,
    blockSize: 0,
    stack,
  };
}

export function driveFileText({ stack, ...changing }: DriveRecord): string {
  return `${sideFileText(changing).slice(0, -2).padEnd(SECTOR)},"stack":${JSON.stringify(stack)}}\n`;
}

export function readDriveFile(path: string): DriveRecord {
  return parseSideFile(readTextFile(path, 'the drive file'), path, CHECKS);
}

/** The open, locked file. Rewriting it in place keeps the lock and needs no room on a full disk. */
export class DriveFile implements LockedDrive {
  private text: string;
  private unsynced = false;

  private constructor(
    private readonly fd: number,
    readonly record: DriveRecord,
  ) {
    this.text = driveFileText(record);
  }

  static lock(path: string): DriveFile {
    const fd = openSync(path, 'r+');
    try {
      if (!tryLock(fd)) throw new TapeError('EBUSY', 'the drive is in use; wait until its user has closed it');
      return new DriveFile(fd, parseSideFile(readFileSync(fd, 'utf8'), path, CHECKS));
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  async save(record: DriveRecord, durability: Durability): Promise<void> {
    const text = driveFileText(record);
    if (text !== this.text) {
      const bytes = Buffer.from(text);
      const padded = Buffer.alloc(Math.max(bytes.length, fstatSync(this.fd).size), ' ');
      bytes.copy(padded);
      for (let at = 0; at < padded.length;) at += writeSync(this.fd, padded, at, padded.length - at, at);
      this.text = text;
      this.unsynced = true;
    }
    if (durability === 'cached' || !this.unsynced) return;
    await syncFile(this.fd);
    this.unsynced = false;
  }

  async release(last?: DriveRecord): Promise<void> {
    try {
      if (last) await this.save(last, 'durable');
    } finally {
      closeSync(this.fd);
    }
  }
}
