import { closeSync, openSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { newTapeId } from '../../shared/device/backup-label.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { PRIVATE_FILE } from '../../shared/system/private-file.js';
import { fsPath } from '../../shared/text/names.js';
import { whenFree } from '../busy-wait.js';
import { SERVER_OWNER } from '../tape-user.js';
import { SingleTapeLoader } from './single-tape-loader.js';
import { TapeImage } from './tape-image.js';
import { DEFAULT_SETTINGS, writeSettings } from './tape-settings.js';
import { VirtualDrive } from './virtual-drive.js';

/** Opens an image by its own path, as a drive of its own. */
export async function openImage(name: string, flags: OpenFlags, signal: AbortSignal | undefined): Promise<BulkDevice> {
  if (typeof fsPath(name) !== 'string') throw new TapeError('EINVAL', "a tape image's name must be UTF-8; rename it");
  if (flags.create && flags.access !== 'read') {
    const created = ignoring(flags.exclusive ? [] : ['EEXIST'], () => openSync(name, 'wx', PRIVATE_FILE));
    if (created !== undefined) {
      closeSync(created);
      // Without settings, an image in a data folder would have no owner, and so be shared.
      if (basename(dirname(realpathSync(name))) === 'tapes') {
        await writeSettings(name, { id: newTapeId(), ...DEFAULT_SETTINGS, owner: SERVER_OWNER });
      }
      await syncPath(dirname(name));
    }
  }
  // The side files lie beside the image itself, whatever link leads to it.
  const path = realpathSync(name);
  const key = identityOf(statSync(path, { bigint: true }));
  const openTape = (): Promise<TapeImage> => TapeImage.open(path);
  const loader = new SingleTapeLoader(key, basename(path, '.tap'), await whenFree(key, openTape, signal), openTape);
  return VirtualDrive.open(loader, flags);
}
