import { lstatSync } from 'node:fs';
import { checkedWindow } from '../../client/window-size.js';
import { MAX_RECORD_BYTES } from '../../shared/device/device.js';
import { codeOf, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { checkCompression, type Compression } from '../compression/kinds.js';
import type { JobOptions } from '../job.js';
import { BLOCK } from '../tar/block.js';
import type { ArchiveFormat } from '../tar/member.js';
import { checkLabel } from '../tar/volume-header.js';
import { isMultiVolume, type VolumeOptions } from '../volumes/volume-changer.js';
import type { StoreOptions } from './file-storer.js';
import { locate, type Source, type WalkOptions } from './tree-walk.js';

export interface WriteOptions extends VolumeOptions, JobOptions, WalkOptions, StoreOptions {
  /** `gnu` by default; when appending, the archive's own. */
  format?: ArchiveFormat;
  /** Blocks of 512 bytes to a record; 20 by default. */
  blockingFactor?: number;
  /** Written on creating. When appending, a pattern that the archive's label must match. */
  label?: string;
  compression?: Compression;
  /** Changes the volume after this many bytes. */
  volumeSize?: number;
  /** Reads each volume back once it is written. */
  verify?: boolean;
}

const FORMATS = ['gnu', 'pax', 'ustar'];

export function recordSizeOf(blockingFactor: number): number {
  const most = Math.floor(MAX_RECORD_BYTES / BLOCK);
  if (Number.isInteger(blockingFactor) && blockingFactor > 0 && blockingFactor <= most) return blockingFactor * BLOCK;
  throw usageError(`the blocking factor is 1 to ${most}, not ${blockingFactor}`);
}

function checkFormat(options: WriteOptions, format: ArchiveFormat): void {
  if (!FORMATS.includes(format)) throw usageError(`the format is one of ${FORMATS.join(', ')}, not "${format}"`);
  if (format === 'ustar' && (isMultiVolume(options) || options.label !== undefined || options.sparse)) {
    throw usageError('ustar has no labels, volumes or holes; use the gnu or pax format');
  }
  if (options.xattrs && format !== 'pax') throw usageError('only the pax format holds extended attributes');
}

/** All that can be known before the device is opened, since opening may destroy what it holds. */
export function checkWriteOptions(options: WriteOptions, format: ArchiveFormat): void {
  const { compression, label, volumeSize, newer } = options;
  const multiVolume = isMultiVolume(options);
  recordSizeOf(options.blockingFactor ?? 1);
  checkedWindow(options.window);
  checkFormat(options, format);
  if (compression && multiVolume) {
    throw usageError('an archive of several volumes cannot be compressed; let the drive compress it');
  }
  if (volumeSize !== undefined && !(volumeSize >= 1)) throw usageError('the size of a volume must be above 0');
  if (newer && Number.isNaN(newer.getTime())) throw usageError('"newer" is not a valid date');
  if (compression) checkCompression(compression);
  if (label !== undefined) checkLabel(label, { multiVolume });
}

/**
 * With its names the wrong way round, `tar -cf` would replace a file with an empty archive.
 * `replaced` is that file's identity.
 */
export function checkSomeSourceExists(sources: readonly Source[], cwd: string | undefined, replaced?: string): void {
  if (typeof sources !== 'object') throw usageError('the files to store must be given as an array');
  let failure: TapeError | undefined;
  for (const source of sources) {
    const { path } = locate(source, cwd);
    try {
      if (identityOf(lstatSync(fsPath(path), { bigint: true })) !== replaced) return;
      failure ??= usageError(`${path} is the archive itself; nothing was written`);
    } catch (error) {
      failure ??= new TapeError(codeOf(error) ?? 'EIO', `cannot read ${path}: ${reasonOf(error)}; nothing was written`);
    }
  }
  if (failure) throw failure;
}
