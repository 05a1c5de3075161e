import { foreignTapeError } from '../../shared/device/device.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { TapeUser } from '../tape-user.js';
import type { Loader, Durability, SavedPosition } from './loader.js';
import type { DriveRecord } from './drive-file.js';
import { AT_START, returnedToStart } from './driver-state.js';
import { noteEofEvent } from './eof-state.js';
import { startOfFile, type Medium } from './medium.js';
import type { VirtualName } from './names.js';
import type { LockedDrive, TapeCaller, TapeStore } from './tape-store.js';

export interface DriveCaller extends TapeCaller {
  /** Without a user, every tape may be used. */
  user?: TapeUser | undefined;
}

/** The loader of a store's drive. It has a stack of tapes, and keeps its position across opens and processes. */
export class StackLoader implements Loader {
  tape: Medium | undefined;
  readonly state: DriveRecord;

  private constructor(
    readonly key: string,
    private readonly store: TapeStore,
    private readonly locked: LockedDrive,
    private readonly caller: DriveCaller,
  ) {
    this.state = { ...locked.record };
  }

  static async open(store: TapeStore, { drive, rewinds }: VirtualName, caller: DriveCaller): Promise<StackLoader> {
    const key = store.driveKey(drive);
    const attempt = async (): Promise<StackLoader> => {
      const loader = new StackLoader(key, store, await store.lockDrive(drive, { rewinds }), caller);
      try {
        if (loader.state.loaded) await loader.restorePosition();
        else if (loader.state.loadsOnOpen) await loader.load();
        return loader;
      } catch (error) {
        await loader.release().catch(() => undefined);
        throw error;
      }
    };
    return store.whenFree(key, attempt, caller.signal);
  }

  get tapeName(): string | undefined {
    return this.tape && this.state.stack[this.state.slot];
  }

  savePosition(position: SavedPosition, durability: Durability): Promise<void> {
    const record = { ...this.state, imageSize: this.tape?.size ?? 0 };
    if (position === 'start') return this.locked.save({ ...record, ...AT_START, item: 0 }, durability);
    const item = position === 'end' ? 'end' : (this.tape?.head.item ?? 0);
    return this.locked.save({ ...record, item }, durability);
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
    this.state.loaded = true;
    this.state.loadsOnOpen = false;
    returnedToStart(this.state);
  }

  /** Closes the tape and unlocks the drive. In a bucket each takes round trips, so they run concurrently. */
  async release(): Promise<void> {
    const closing = this.tape?.close();
    // A tape that has filled its store must first make room for the drive's record.
    if (this.tape?.failure) await closing?.catch(() => undefined);
    const outcomes = await Promise.allSettled([closing, this.locked.release()]);
    const failed = outcomes.find((outcome) => outcome.status === 'rejected');
    if (failed) throw failed.reason;
  }

  private async openTape(): Promise<Medium> {
    const name = this.state.stack[this.state.slot];
    if (name === undefined) {
      throw new TapeError('ENOMEDIUM', 'the drive has no tape to load; give it one with "tapewire tape load"');
    }
    const tape = await this.openNamed(name);
    if (this.caller.user?.mayUse({ name, owner: tape.settings.owner }) ?? true) return tape;
    await tape.close();
    throw foreignTapeError();
  }

  private async openNamed(name: string): Promise<Medium> {
    try {
      return await this.store.openTape(name, this.caller);
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error;
      throw new TapeError(
        'ENOMEDIUM',
        `the drive's tape ${name}.tap is gone; put it back, or use "tapewire tape load"`,
      );
    }
  }

  private async restorePosition(): Promise<void> {
    const { state } = this;
    const tape = await this.openTape();
    this.tape = tape;
    const { item } = state;
    const { end } = tape;
    if (item === 0 || (item !== 'end' && item <= end.item && state.imageSize === tape.size)) return tape.moveTo(item);
    // The last writer died, or another program changed the image. At the end of the data a write destroys nothing.
    await tape.moveTo(end.item);
    state.fileNumber = end.file;
    state.blockNumber = end.item - (await startOfFile(tape, end.file));
    const followsMark = state.blockNumber === 0 && end.file > 0;
    noteEofEvent(state, followsMark ? 'passedMark' : 'leftBoundary');
  }
}
