import { nameOfTarget, type Target } from '../client/open-address.js';
import { usageError } from '../shared/system/errors.js';
import { identityOfTarget, isSameFile } from '../shared/system/file-identity.js';
import { ChangeTracker } from './incremental/change-tracker.js';
import { checkSnapshotWritable, loadSnapshot, saveSnapshot } from './incremental/snapshot-file.js';
import { Job, type Progress } from './job.js';
import { FileStorer } from './storing/file-storer.js';
import { TreeWalk, type FolderContent, type FolderPlan, type Source } from './storing/tree-walk.js';
import { checkSomeSourceExists, checkWriteOptions, recordSizeOf, type WriteOptions } from './storing/write-options.js';
import { BLOCK } from './tar/block.js';
import type { ByteSink } from './tar/bytes.js';
import { bareMember } from './tar/member.js';
import { encodeVolumeHeader, volumeLabel } from './tar/volume-header.js';
import { TarWriter, type WriterHooks } from './tar/writer.js';
import { isMultiVolume } from './volumes/volume-changer.js';
import { VolumeWriter } from './volumes/volume-writer.js';

export interface CreateOptions extends WriteOptions {
  /** A snapshot file, as for `tar -g`. Only what has changed since it is stored, and it is then replaced. */
  snapshot?: string;
  /** With 0, what the snapshot says is disregarded. */
  level?: 0;
  /** Stores each folder's listing without a snapshot, as `tar -G` does. */
  incremental?: boolean;
}

/** What a backup needs beyond the public options. */
export interface CreateHooks extends Pick<WriterHooks, 'sealing'> {
  changes?: { planFolder(folder: FolderContent): FolderPlan } | undefined;
  onPadded?: (name: string) => void;
}

export async function writeArchive(
  target: Target,
  sources: readonly Source[],
  options: WriteOptions,
  job: Job,
  hooks: CreateHooks,
): Promise<void> {
  const { format = 'gnu', blockingFactor = 20, compression } = options;
  const { changes, sealing } = hooks;
  const multiVolume = isMultiVolume(options);
  const recordSize = recordSizeOf(blockingFactor);
  const volumes = await VolumeWriter.open(target, { ...options, format, recordSize }, job);
  let sink: ByteSink = volumes;
  try {
    if (compression) {
      const { compressingSink } = await import('./compression/compress.js');
      sink = compressingSink(volumes, compression, {
        padTo: volumes.onTape ? recordSize : undefined,
        signal: options.signal,
      });
    }
    const writer = new TarWriter(sink, format, {
      sealing,
      stamped: multiVolume,
      onSpan: multiVolume ? (span) => volumes.noteSpan(span) : undefined,
    });
    if (options.label !== undefined) {
      const label = multiVolume ? volumeLabel(options.label, 1) : options.label;
      job.member(bareMember(label, 'label'));
      await writer.write([encodeVolumeHeader({ label }, format)]);
    }
    const walkHooks = { archive: identityOfTarget(target), planFolder: changes?.planFolder.bind(changes) };
    // With listings, a file that is too old is still named as one that exists.
    const walkOptions = changes ? { ...options, newer: undefined } : options;
    const walk = new TreeWalk(new FileStorer(writer, job, options, hooks.onPadded), job, walkOptions, walkHooks);
    for (const source of sources) await walk.add(source);
    await writer.finish(multiVolume ? BLOCK : recordSize);
  } catch (error) {
    await sink.abandon();
    throw error;
  }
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

/** Writes a new archive, at the head on a tape. Resolves only when every file is stored exactly. */
export async function createArchive(
  target: Target,
  sources: readonly Source[],
  options: CreateOptions = {},
): Promise<Progress> {
  const job = new Job('create', nameOfTarget(target), options);
  return job.run(async () => {
    const { snapshot, newer, format = 'gnu' } = options;
    const incremental = snapshot !== undefined || options.incremental;
    checkWriteOptions(options, format);
    if (incremental && format === 'ustar') {
      throw usageError('ustar cannot hold an incremental archive; use the gnu or pax format');
    }
    if (snapshot !== undefined && newer) throw usageError('a snapshot already says what is new; leave out --newer');
    if (options.level !== undefined && options.level !== 0) {
      throw usageError('the level can only be 0; for higher ones, go on with a copy of the snapshot');
    }
    checkSomeSourceExists(sources, options.cwd, identityOfTarget(target));
    if (snapshot === undefined) {
      const changes = incremental ? await ChangeTracker.start(undefined, options) : undefined;
      return writeArchive(target, sources, options, job, { changes });
    }
    checkSnapshotUse(snapshot, target, sources);
    checkSnapshotWritable(snapshot);
    const changes = await ChangeTracker.start(options.level === 0 ? undefined : loadSnapshot(snapshot), options);
    await writeArchive(target, sources, options, job, { changes });
    await saveSnapshot(snapshot, changes.snapshot);
  });
}
