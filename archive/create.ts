import { statSync } from 'node:fs';
import { isLocalPath } from '../client/address.js';
import { nameOfTarget, type Target } from '../client/open-address.js';
import { isImageName, isVirtualDriveName } from '../shared/device/image-name.js';
import { usageError } from '../shared/system/errors.js';
import { identityOfTarget, isSameFile } from '../shared/system/file-identity.js';
import { fsPath } from '../shared/text/names.js';
import { ChangeTracker, type TrackerOptions } from './incremental/change-tracker.js';
import { mixedSources } from './incremental/shared-folders.js';
import { checkSnapshotWritable, loadSnapshot, saveSnapshot } from './incremental/snapshot-file.js';
import { warnOfUnknownOptions } from './known-options.js';
import { checkOldCopyOptions, OldCopies, type OldCopyOptions } from './old-copies.js';
import { paxRulesOf } from './pax-options/rules.js';
import { encodeArchiveStart } from './pax-options/writing.js';
import { meteredSink } from './record-meter.js';
import { Reporter, type Progress } from './reporter.js';
import { afterStoring, checkMayRemove, needsStoredFiles } from './storing/afterwards.js';
import { checkSomeSourceExists, sourcesOverlap, type Source } from './storing/sources.js';
import { storeSources } from './storing/store-sources.js';
import { StoredFiles } from './storing/stored-files.js';
import {
  checkWriteOptions,
  isPlainFormat,
  recordSizeOf,
  writerHooksFor,
  type WriteOptions,
} from './storing/write-options.js';
import { BLOCK } from './tar/block.js';
import type { ByteSink } from './tar/bytes.js';
import { bareMember, type ArchiveFormat } from './tar/member.js';
import { encodeVolumeHeader, volumeLabel } from './tar/volume-header.js';
import { TarWriter, type WriterHooks } from './tar/writer.js';
import { isMultiVolume, type VolumeHooks, type VolumeOptions } from './volumes/volume-changer.js';
import { VolumeWriter } from './volumes/volume-writer.js';
import { DirtyPages } from './walking/file-clock.js';

export interface CreateOptions extends WriteOptions, TrackerOptions, OldCopyOptions {
  /** A snapshot file, as for `tar -g`. Only what has changed since it is stored, and it is then replaced. */
  snapshot?: string;
  /** With 0, the snapshot's contents are ignored. */
  level?: 0;
  /** Stores each folder's listing without a snapshot, as `tar -G` does. */
  incremental?: boolean;
}

/** Internal hooks, which backups use too. */
type CreateHooks = Pick<WriterHooks, 'sealing'> & Pick<VolumeHooks, 'beforeReplacing'>;

function formatToCreate(options: WriteOptions): ArchiveFormat {
  return options.format ?? (paxRulesOf(options) ? 'pax' : 'gnu');
}

/** Returns the label as it is to be written. */
function announceLabel(format: ArchiveFormat, label: string, options: WriteOptions, reporter: Reporter): string {
  const name = isMultiVolume(options) ? volumeLabel(label, 1) : label;
  const member = bareMember(name, 'label');
  reporter.countMember(member);
  // In pax a label is no member, and GNU tar does not show it as it is written.
  if (format === 'gnu') {
    options.onEntry?.({ givenName: name, member: { ...member, mtime: BigInt(Date.now()) * 1_000_000n }, block: 0 });
  }
  return name;
}

/** Writes the label and pax's defaults, if there are any. */
async function writeStart(writer: TarWriter, options: WriteOptions, reporter: Reporter): Promise<void> {
  const { format } = writer;
  const label = options.label === undefined ? undefined : announceLabel(format, options.label, options, reporter);
  const rules = paxRulesOf(options);
  if (rules) await writer.write([encodeArchiveStart(label, rules)]);
  else if (label !== undefined) await writer.write([encodeVolumeHeader({ label }, format)]);
}

/** `addMembers` writes all that lies between the label and the end blocks. */
export async function writeArchive(
  target: Target,
  options: WriteOptions,
  reporter: Reporter,
  hooks: CreateHooks,
  addMembers: (writer: TarWriter) => Promise<void>,
): Promise<void> {
  const format = formatToCreate(options);
  const { blockingFactor = 20, compression, signal, verify } = options;
  const { sealing, beforeReplacing } = hooks;
  const multiVolume = isMultiVolume(options);
  const recordSize = recordSizeOf(blockingFactor);
  const volumes = await VolumeWriter.open(target, { ...options, format, recordSize, beforeReplacing }, reporter);
  let sink: ByteSink = volumes;
  try {
    if (compression) {
      // Asking costs a round trip, and a built-in compression behaves the same on every medium but a tape.
      const mediumEnd = volumes.onTape || typeof compression === 'object' ? await volumes.mediumEnd() : 'exact';
      const { compressingSink } = await import('./compression/compress.js');
      sink = compressingSink(volumes, compression, { mediumEnd, recordSize, signal, verify });
    }
    const writer = new TarWriter(meteredSink(sink, recordSize, options, reporter), format, {
      ...writerHooksFor(options, recordSize),
      sealing,
      stamped: multiVolume,
      onSpan: multiVolume ? (span) => volumes.noteSpan(span) : undefined,
    });
    await writeStart(writer, options, reporter);
    await addMembers(writer);
    await writer.finish(multiVolume ? BLOCK : recordSize);
  } catch (error) {
    await sink.abandon();
    throw error;
  }
}

/** Whether writing there may destroy something that no rename can keep. */
function cannotBeKept(address: string, forceLocal: boolean | undefined): boolean {
  if (!isLocalPath(address, forceLocal) || isVirtualDriveName(address)) return true;
  const stats = statSync(fsPath(address), { throwIfNoEntry: false });
  if (!stats || address === '/dev/null') return false;
  return isImageName(address) || stats.isBlockDevice() || stats.isCharacterDevice();
}

/** For --backup: returns a hook that renames the file which a volume is about to replace. */
function hookToKeepOldArchives(
  target: Target,
  options: OldCopyOptions & VolumeOptions,
  reporter: Reporter,
): VolumeHooks['beforeReplacing'] {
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

function checkSnapshotUse(snapshot: string, target: Target, sources: readonly Source[]): void {
  if (typeof target === 'string' && snapshot !== '/dev/null' && isSameFile(snapshot, target)) {
    throw usageError('the snapshot would replace the archive; give them different names');
  }
  const folders = sources.map((source) => (typeof source === 'string' ? undefined : source.cwd));
  if (new Set(folders).size > 1) {
    throw usageError('a snapshot knows folders by their names alone; give -C once, or keep a snapshot for each');
  }
}

function checkOptions(options: CreateOptions): void {
  const { snapshot, incremental, newer, newerMtime, level } = options;
  const format = formatToCreate(options);
  checkWriteOptions(options, format);
  checkOldCopyOptions(options);
  if ((snapshot !== undefined || incremental) && isPlainFormat(format)) {
    throw usageError(`${format} cannot hold an incremental archive; use the gnu or pax format`);
  }
  if (snapshot !== undefined && (newer ?? newerMtime) !== undefined) {
    throw usageError('a snapshot already says what is new; leave out --newer');
  }
  if (level !== undefined && level !== 0) {
    throw usageError('the level can only be 0; for higher ones, go on with a copy of the snapshot');
  }
}

async function trackerFor(
  target: Target,
  sources: readonly Source[],
  options: CreateOptions,
): Promise<ChangeTracker | undefined> {
  const { snapshot, incremental, level } = options;
  if (snapshot === undefined) return incremental ? ChangeTracker.start(undefined, options) : undefined;
  checkSnapshotUse(snapshot, target, sources);
  checkSnapshotWritable(snapshot);
  return ChangeTracker.start(level === 0 ? undefined : loadSnapshot(snapshot), options);
}

/** Writes a new archive, at the head on a tape. Resolves only when every file is stored exactly. */
export async function createArchive(
  target: Target,
  sources: readonly Source[],
  options: CreateOptions = {},
): Promise<Progress> {
  warnOfUnknownOptions(options);
  const reporter = new Reporter('create', nameOfTarget(target), options);
  return reporter.run(async () => {
    checkOptions(options);
    checkMayRemove(target, options);
    checkSomeSourceExists(sources, options, identityOfTarget(target));
    const changes = await trackerFor(target, sources, options);
    const stored = needsStoredFiles(options) ? new StoredFiles() : undefined;
    const mayRepeat = options.dereference || sourcesOverlap(sources, options, changes !== undefined);
    const dirtyPages = options.snapshot === undefined ? undefined : new DirtyPages();
    const beforeReplacing = hookToKeepOldArchives(target, options, reporter);
    await writeArchive(target, options, reporter, { beforeReplacing }, (writer) =>
      storeSources(writer, sources, options, reporter, {
        changes,
        dirtyPages,
        stored,
        mayRepeat,
        mixed: changes && mixedSources(sources, options, changes),
        hasListings: changes !== undefined,
        archive: identityOfTarget(target),
      }),
    );
    if (changes && options.snapshot !== undefined) await saveSnapshot(options.snapshot, changes.snapshot);
    if (stored) await afterStoring(stored, options, reporter);
  });
}
