// --backup when creating: the archive that is about to be replaced is kept under another name.
import { statSync } from 'node:fs';
import { isLocalPath } from '../client/address.js';
import type { Target } from '../client/open-address.js';
import { isImageName, isVirtualDriveName } from '../shared/device/image-name.js';
import { usageError } from '../shared/system/errors.js';
import { identityOfTarget } from '../shared/system/file-identity.js';
import { fsPath } from '../shared/text/names.js';
import type { Reporter } from './reporter.js';
import { OldCopies, type OldCopyOptions } from './old-copies.js';
import type { OwnOpening, VolumeOptions } from './volumes/volume-changer.js';

/** Whether writing there may destroy something that no rename can keep. */
function cannotBeKept(address: string, forceLocal: boolean | undefined): boolean {
  if (!isLocalPath(address, forceLocal) || isVirtualDriveName(address)) return true;
  const stats = statSync(fsPath(address), { throwIfNoEntry: false });
  if (!stats || address === '/dev/null') return false;
  return isImageName(address) || stats.isBlockDevice() || stats.isCharacterDevice();
}

/** For --backup: returns a hook that renames the file which a volume is about to replace. */
export function keeperOfOldArchives(
  target: Target,
  options: OldCopyOptions & VolumeOptions,
  reporter: Reporter,
): OwnOpening['beforeReplacing'] {
  if (!options.backup) return undefined;
  const check = (address: Target): void => {
    if (typeof address !== 'string' || !cannotBeKept(address, options.forceLocal)) return;
    throw usageError(
      `--backup keeps only a local file, which ${address} is not; copy it first, and leave out --backup`,
    );
  };
  for (const address of [target, ...(options.volumes ?? [])]) check(address);
  const copies = new OldCopies(options, reporter);
  return (address) => {
    check(address);
    if (identityOfTarget(address) !== undefined) copies.keep(address, address);
  };
}
