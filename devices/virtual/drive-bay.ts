import { realpathSync, statSync } from 'node:fs';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { whenFree } from '../busy-wait.js';
import type { Bay, Resume } from './bay.js';
import type { DataFolder } from './data-folder.js';
import { DriveFile, type DriveRecord } from './drive-file.js';
import { AT_START } from './driver-state.js';
import { TapeImage } from './tape-image.js';

export function driveKey(folder: DataFolder, drive: number): string {
  return identityOf(statSync(folder.drivePath(drive), { bigint: true }));
}

/** A drive of a data folder: it has a stack of tapes, and keeps its place from one open and one process to the next. */
export class DriveBay implements Bay {
  tape: TapeImage | undefined;
  readonly state: DriveRecord;

  private constructor(
    readonly key: string,
    private readonly folder: DataFolder,
    private readonly file: DriveFile,
  ) {
    this.state = file.record;
  }

  static async open(folder: DataFolder, drive: number, signal?: AbortSignal): Promise<DriveBay> {
    const key = driveKey(folder, drive);
    const attempt = async (): Promise<DriveBay> => {
      const bay = new DriveBay(key, folder, DriveFile.lock(folder.drivePath(drive)));
      try {
        if (bay.state.loaded) await bay.resume();
        else if (bay.state.loadsOnOpen) await bay.load();
        return bay;
      } catch (error) {
        await bay.release();
        throw error;
      }
    };
    return whenFree(key, attempt, signal);
  }

  get tapeName(): string | undefined {
    return this.tape && this.state.stack[this.state.slot];
  }

  remember(resume: Resume, durable: boolean): Promise<void> {
    const item = resume === 'end' ? 'end' : resume === 'start' ? 0 : (this.tape?.head.item ?? 0);
    const imageSize = this.tape?.size ?? 0;
    return this.file.save({ ...this.state, ...(resume === 'start' && AT_START), item, imageSize }, durable);
  }

  async eject(): Promise<void> {
    const { state, tape } = this;
    this.tape = undefined;
    state.loaded = false;
    state.loadsOnOpen = state.slot + 1 < state.stack.length;
    // Loading the last tape of a stack once more would have the next volume overwrite it.
    if (state.stack.length > 1) state.slot++;
    await tape?.close();
  }

  async load(): Promise<void> {
    this.tape = await this.openTape();
    Object.assign(this.state, AT_START, { loaded: true, loadsOnOpen: false });
  }

  async release(): Promise<void> {
    try {
      await this.tape?.close();
    } finally {
      this.file.close();
    }
  }

  private async openTape(): Promise<TapeImage> {
    const name = this.state.stack[this.state.slot];
    if (name === undefined)
      throw new TapeError('ENOMEDIUM', 'the drive has no tape to load; give it one with "tapewire tape load"');
    try {
      return await TapeImage.open(realpathSync(this.folder.imagePath(name)));
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error;
      throw new TapeError(
        'ENOMEDIUM',
        `the drive's tape ${name}.tap is gone; put it back, or use "tapewire tape load"`,
      );
    }
  }

  private async resume(): Promise<void> {
    const { state } = this;
    const tape = (this.tape = await this.openTape());
    const { item } = state;
    const { end } = tape.index;
    if (item === 0 || (item !== 'end' && item <= end.item && state.imageSize === tape.size)) return tape.moveTo(item);
    // The last writer died, or another program changed the image. At the end of the data a write destroys nothing.
    tape.moveTo(end.item);
    const blockNumber = end.item - tape.index.startOfFile(end.file);
    Object.assign(state, {
      fileNumber: end.file,
      blockNumber,
      edge: blockNumber === 0 && end.file > 0 ? 'mark' : 'none',
    });
  }
}
