import { closeSync, openSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { newTapeId } from '../../shared/device/backup-label.js';
import type { OpenFlags } from '../../shared/device/device.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { ignoring } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { PRIVATE_FILE } from '../../shared/system/private-file.js';
import { whenFree } from '../busy-wait.js';
import { SERVER_OWNER } from '../tape-user.js';
import type { Bay } from './bay.js';
import { LoneBay } from './lone-bay.js';
import { TapeImage } from './tape-image.js';
import { DEFAULT_SETTINGS, writeSettings } from './tape-settings.js';

/** A bay for an image that is opened by its own path. */
export async function openImageBay(name: string, flags: OpenFlags, signal?: AbortSignal): Promise<Bay> {
  if (flags.create && flags.access !== 'read') {
    const created = ignoring(flags.exclusive ? [] : ['EEXIST'], () => openSync(name, 'wx', PRIVATE_FILE));
    if (created !== undefined) {
      closeSync(created);
      // Without settings, an image in a data folder would pass for one from before owners, which is shared.
      if (basename(dirname(realpathSync(name))) === 'tapes') {
        await writeSettings(name, { id: newTapeId(), ...DEFAULT_SETTINGS, owner: SERVER_OWNER });
      }
      await syncPath(dirname(name));
    }
  }
  // The side files lie beside the image itself, whatever link leads to it.
  const path = realpathSync(name);
  const key = identityOf(statSync(path, { bigint: true }));
  const openImage = (): Promise<TapeImage> => TapeImage.open(path);
  return new LoneBay(key, basename(path, '.tap'), await whenFree(key, openImage, signal), openImage);
}
