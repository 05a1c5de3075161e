// Removing files and advancing a snapshot cannot be undone, so they need a medium that confirms what it has stored.
import { fdatasyncSync, fstatSync, statSync } from 'node:fs';
import { isLocalPath, parseAddress } from '../../client/address.js';
import type { Target, TransferOptions } from '../../client/open-address.js';
import { tapeStatusOf, type BulkDevice } from '../../shared/device/device.js';
import { ignoring, TapeError, usageError } from '../../shared/system/errors.js';
import { descriptorOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';

export interface StorageNeeds extends TransferOptions {
  removeFiles?: boolean;
  snapshot?: string;
}

export function unconfirmedMedium(): TapeError {
  return usageError(
    'a pipe, a socket or a device such as /dev/null may not store the archive, so no file is removed; name a file or a drive as the archive',
  );
}

function isOnDisk(fd: number | undefined): fd is number {
  const stats = fd === undefined ? undefined : fstatSync(fd);
  return stats !== undefined && (stats.isFile() || stats.isBlockDevice());
}

/** Decides without opening the target, since opening a FIFO would wait for a reader. */
export function cannotConfirmStorage(target: Target, { forceLocal }: StorageNeeds): boolean {
  if (typeof target !== 'string') return !isOnDisk(descriptorOf(target));
  if (!isLocalPath(target, forceLocal)) return false;
  const stats = statSync(fsPath(target), { throwIfNoEntry: false });
  return stats !== undefined && (stats.isFIFO() || stats.isSocket());
}

/** A stream is not closed by us, so nothing else syncs the file behind it. */
export function syncStream(target: Target): void {
  const fd = descriptorOf(target);
  // Some file systems have nothing to sync.
  if (isOnDisk(fd)) ignoring(['EINVAL'], () => fdatasyncSync(fd));
}

/**
 * A stock rmt never syncs, so its file is opened again to sync each write. A tape is flushed by its close, and so is
 * every device of Tapewire's own. Takes over `device`, and returns the one to write on.
 */
export async function syncingIfNeeded(device: BulkDevice, target: Target, needs: StorageNeeds): Promise<BulkDevice> {
  const isActedOn = needs.removeFiles || (needs.snapshot !== undefined && needs.snapshot !== '/dev/null');
  if (!isActedOn || typeof target !== 'string' || isLocalPath(target, needs.forceLocal)) return device;
  const { RemoteDevice } = await import('../../client/remote-device.js');
  if (!(device instanceof RemoteDevice) || device.connection.server.kind === 'tapewire') return device;
  const { connection } = device;
  try {
    const position = (await tapeStatusOf(device)) ? undefined : await device.seek(0, 'current').catch(() => undefined);
    if (position === undefined) return device;
    // Such a server may read only the number of the open flags, which cannot ask for syncing.
    if (needs.removeFiles && connection.server.kind === 'classic') {
      throw usageError('this rmt server may not sync the archive, so no file is removed; run tapewire-rmt there');
    }
    // The server closes the file that it has open. A second connection could ask for a password again.
    const { path } = parseAddress(target);
    const flags = { access: 'write', sync: true, truncate: device.appends, inOrder: device.appends } as const;
    const syncing = await RemoteDevice.open(connection, path, flags, () => connection.end());
    if (device.pipelined) await syncing.allowOverlap(needs);
    if ((await syncing.seek(position, 'start')) === position) return syncing;
    throw new TapeError('ERR_PROTOCOL', 'the server did not confirm a seek; run tapewire-rmt there');
  } catch (error) {
    await device.close().catch(() => undefined);
    throw error;
  }
}
