import { closeSync, openSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { OpenFlags } from '../../shared/device/device.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { ignoring } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { whenFree } from '../busy-wait.js';
import type { Bay } from './bay.js';
import { AT_START, type DriverState } from './driver-state.js';
import { TapeImage } from './tape-image.js';

/** An image opened by its own path. No drive remembers a place in it, so each open starts at the beginning. */
export class ImageBay implements Bay {
  readonly state: DriverState = { ...AT_START, blockSize: 0 };

  private constructor(
    readonly key: string,
    private readonly path: string,
    public tape: TapeImage | undefined,
  ) {}

  static async open(name: string, flags: OpenFlags, signal?: AbortSignal): Promise<ImageBay> {
    if (flags.create && flags.access !== 'read') {
      const created = ignoring(flags.exclusive ? [] : ['EEXIST'], () => openSync(name, 'wx'));
      if (created !== undefined) {
        closeSync(created);
        await syncPath(dirname(name));
      }
    }
    // The side files lie beside the image itself, whatever link leads to it.
    const path = realpathSync(name);
    const key = identityOf(statSync(path, { bigint: true }));
    return new ImageBay(key, path, await whenFree(key, () => TapeImage.open(path), signal));
  }

  get tapeName(): string {
    return basename(this.path, '.tap');
  }

  async remember(): Promise<void> {
    // Nothing outlives the open.
  }

  async eject(): Promise<void> {
    const { tape } = this;
    this.tape = undefined;
    await tape?.close();
  }

  async load(): Promise<void> {
    this.tape = await TapeImage.open(this.path);
  }

  release(): Promise<void> {
    return this.eject();
  }
}
