import { checkedWindow } from '../../client/window-size.js';
import { MAX_RECORD_BYTES } from '../../shared/device/device.js';
import { usageError } from '../../shared/system/errors.js';
import { bytesOf, type Size } from '../../shared/text/sizes.js';
import { asksForAttributes } from '../attributes/choice.js';
import { checkCompression, type Compression } from '../compression/kinds.js';
import type { ReporterOptions } from '../reporter.js';
import { paxRulesOf } from '../pax-options/rules.js';
import { paxEditorFor } from '../pax-options/writing.js';
import { excluderFor } from '../patterns.js';
import { transformFor } from '../renaming/transform.js';
import { BLOCK } from '../tar/block.js';
import type { ArchiveFormat } from '../tar/member.js';
import { SPARSE_VERSIONS, type SparseVersion } from '../tar/pax-sparse.js';
import { checkLabel } from '../tar/volume-header.js';
import type { WriterHooks } from '../tar/writer.js';
import { isMultiVolume, type VolumeOptions } from '../volumes/volume-changer.js';
import type { AfterwardsOptions } from './afterwards.js';
import type { StoreOptions } from './file-storer.js';
import { checkTimestamps } from './newer.js';
import { overridesFor } from './overrides.js';
import type { ReadingOptions } from '../walking/entry-reader.js';
import { ignoreFilesOf } from '../walking/ignore-files.js';
import type { WalkOptions } from '../walking/tree-walk.js';

export interface WriteOptions
  extends VolumeOptions, ReporterOptions, WalkOptions, ReadingOptions, StoreOptions, AfterwardsOptions {
  /** `gnu` by default; when appending, the archive's own. */
  format?: ArchiveFormat;
  /** The form of a sparse file's map in pax; `1.0` by default. Implies `sparse`. */
  sparseVersion?: SparseVersion;
  /** Blocks of 512 bytes per record; 20 by default. */
  blockingFactor?: number;
  /** Written on creating. When appending, a pattern that the archive's label must match. */
  label?: string;
  compression?: Compression;
  /** Changes the volume after this many bytes. */
  volumeSize?: Size;
  /** Treats an unreadable file or a socket as a warning, not a problem. */
  ignoreFailedRead?: boolean;
}

const FORMATS = ['gnu', 'pax', 'ustar', 'v7'];

/** Whether the format has no room for GNU's additions. */
export function isPlainFormat(format: ArchiveFormat): boolean {
  return format === 'ustar' || format === 'v7';
}

export function recordSizeOf(blockingFactor: number): number {
  const most = Math.floor(MAX_RECORD_BYTES / BLOCK);
  if (Number.isInteger(blockingFactor) && blockingFactor > 0 && blockingFactor <= most) return blockingFactor * BLOCK;
  throw usageError(`the blocking factor is 1 to ${most}, not ${blockingFactor}`);
}

export function storesHoles({ sparse, sparseVersion, holeDetection }: WriteOptions): boolean {
  return sparse ?? (sparseVersion ?? holeDetection) !== undefined;
}

/** What the options ask of a `TarWriter`. */
export function writerHooksFor(options: WriteOptions, recordSize: number): WriterHooks {
  const rules = paxRulesOf(options);
  return {
    style: { sparseVersion: options.sparseVersion, editor: rules && paxEditorFor(rules) },
    bufferBytes: options.recordByRecord ? recordSize : undefined,
  };
}

function checkHoleOptions({ sparseVersion = '1.0', holeDetection = 'seek' }: WriteOptions): void {
  if (!SPARSE_VERSIONS.includes(sparseVersion)) {
    throw usageError(`the sparse version is one of ${SPARSE_VERSIONS.join(', ')}, not "${sparseVersion}"`);
  }
  if (!['seek', 'raw'].includes(holeDetection)) {
    throw usageError(`holes are found by seek or raw, not "${holeDetection}"`);
  }
}

function checkFormat(options: WriteOptions, format: ArchiveFormat): void {
  if (!FORMATS.includes(format)) throw usageError(`the format is one of ${FORMATS.join(', ')}, not "${format}"`);
  if (isPlainFormat(format) && (isMultiVolume(options) || options.label !== undefined || storesHoles(options))) {
    throw usageError(`${format} has no labels, volumes or holes; use the gnu or pax format`);
  }
  if (asksForAttributes(options) && format !== 'pax') {
    throw usageError('only the pax format holds extended attributes and ACLs');
  }
  if (paxRulesOf(options) && format !== 'pax') throw usageError(`--pax-option needs the pax format, not ${format}`);
}

/** Checks all that can be checked before the device is opened, since opening may destroy its contents. */
export function checkWriteOptions(options: WriteOptions, format: ArchiveFormat): void {
  const { compression, label, volumeSize, newer, newerMtime, mtime } = options;
  const multiVolume = isMultiVolume(options);
  recordSizeOf(options.blockingFactor ?? 1);
  checkedWindow(options.window);
  checkFormat(options, format);
  checkHoleOptions(options);
  if (compression && multiVolume) {
    throw usageError('an archive of several volumes cannot be compressed; let the drive compress it');
  }
  if (volumeSize !== undefined && !(bytesOf(volumeSize, 'volumeSize') >= 1)) {
    throw usageError('the size of a volume must be above 0');
  }
  checkTimestamps({ newer, newerMtime, mtime });
  if (newer !== undefined && newerMtime !== undefined) throw usageError('give one date to be newer than');
  // Each throws if its options are wrong.
  excluderFor(options);
  ignoreFilesOf(options);
  transformFor(options);
  overridesFor(options);
  if (compression) checkCompression(compression);
  if (label !== undefined) checkLabel(label, { multiVolume });
}
