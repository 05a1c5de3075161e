// Append, update and concatenate: each writes over an archive's end blocks.
import { isLocalPath } from '../client/address.js';
import { nameOfTarget, type Target } from '../client/open-address.js';
import { DEFAULT_RECORD_BYTES } from '../client/record-writer.js';
import { hasCode, TapeError, usageError } from '../shared/system/errors.js';
import { identityOfTarget, isSameFile } from '../shared/system/file-identity.js';
import { asksForAttributes } from './attributes/choice.js';
import { Reporter, type Progress } from './reporter.js';
import { warnOfUnknownOptions } from './known-options.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { withoutTrailingSlashes } from './patterns.js';
import { paxRulesOf } from './pax-options/rules.js';
import { withGlobalLook } from './pax-options/writing.js';
import { meteredSink } from './record-meter.js';
import { afterStoring, checkMayRemove, needsStoredFiles } from './storing/afterwards.js';
import { checkSomeSourceExists, sourcesOverlap, type Source } from './storing/sources.js';
import { storeSources } from './storing/store-sources.js';
import { StoredFiles } from './storing/stored-files.js';
import { checkWriteOptions, recordSizeOf, writerHooksFor, type WriteOptions } from './storing/write-options.js';
import type { FileStats } from './system/paths.js';
import { BLOCK } from './tar/block.js';
import { copyMember } from './tar/copy-member.js';
import { toPrecisionOf, type ArchiveFormat, type Member } from './tar/member.js';
import { encodeVolumeHeader, withoutVolumeNumber } from './tar/volume-header.js';
import { TarWriter } from './tar/writer.js';
import { leaveAtEndOfData, moveToAppend, undoerOfAppend } from './volumes/append-point.js';
import { isMultiVolume } from './volumes/volume-changer.js';
import { VolumeWriter } from './volumes/volume-writer.js';

export interface AppendOptions extends WriteOptions {
  /** Appends after the last of several archives that were joined with `cat`. */
  ignoreZeros?: boolean;
}

/** Returns the write options that also apply to reading the same archive. */
function forReading(options: AppendOptions): ReadOptions {
  return {
    ...options,
    volumes: undefined,
    nextVolume: undefined,
    blockingFactor: undefined,
    transform: undefined,
    paxOption: undefined,
  };
}

/** An archive that has been read to its end, with a writer positioned there. */
interface ArchiveAtEnd {
  writer: TarWriter;
  volumes: VolumeWriter;
  recordSize: number;
  /** Where the old end blocks start. */
  end: number;
}

/** Reads past every member, and returns the archive's label without its volume number. */
async function readMembers(archive: OpenArchive, onOld?: (member: Member) => void): Promise<string | undefined> {
  let label: string | undefined;
  for await (const { member } of archive.entries()) {
    if (member.type === 'label') label ??= withoutVolumeNumber(member.name);
    onOld?.(member);
  }
  return label;
}

async function endToWriteOver(archive: OpenArchive): Promise<number> {
  try {
    return archive.editableEnd('nothing was added');
  } catch (error) {
    await leaveAtEndOfData(archive.volumes.volume);
    throw error;
  }
}

function formatToAppend(options: AppendOptions, own: ArchiveFormat | undefined): ArchiveFormat {
  if (options.format) return options.format;
  // pax is ustar, with extra headers only where they are needed.
  if (asksForAttributes(options) || paxRulesOf(options) || own === 'ustar') return 'pax';
  return own ?? 'gnu';
}

async function openAtEnd(
  address: string,
  options: AppendOptions,
  reporter: Reporter,
  onOld?: (member: Member) => void,
): Promise<ArchiveAtEnd> {
  const scan = new Reporter('append', address, { signal: options.signal });
  const archive = await OpenArchive.open(address, forReading(options), scan, {
    flags: { access: 'read-write', create: true },
    mayBeBlank: true,
  });
  try {
    if (archive.state === 'compressed') {
      throw new TapeError('ERR_FORMAT', 'a compressed archive cannot be extended; create a new one');
    }
    const isBlank = archive.state === 'blank';
    const ownLabel = await readMembers(archive, onOld);
    const label = isBlank ? options.label : ownLabel;
    const end = await endToWriteOver(archive);
    const format = formatToAppend(options, archive.reader.format);
    const asked = options.blockingFactor === undefined ? DEFAULT_RECORD_BYTES : recordSizeOf(options.blockingFactor);
    const { volume } = archive.volumes;
    const { recordSize = asked, kept } = await moveToAppend(volume, end, asked);
    const volumes = await VolumeWriter.open(
      address,
      { ...options, format, label, recordSize, extending: isBlank ? undefined : archive.start },
      reporter,
      volume.device,
    );
    const writer = new TarWriter(meteredSink(volumes, recordSize, options, reporter), format, {
      ...writerHooksFor(options, recordSize),
      onSpan: isMultiVolume(options) ? (span) => volumes.noteSpan(span) : undefined,
    });
    await writer.write([
      isBlank ? withGlobalLook(encodeVolumeHeader({ label }, format), paxRulesOf(options), 1) : kept,
    ]);
    return { writer, volumes, recordSize, end };
  } catch (error) {
    await archive.abandon();
    if (!isMultiVolume(options) || !hasCode(error, 'ERR_TRUNCATED')) throw error;
    throw new TapeError(
      'ERR_TRUNCATED',
      'the archive does not end on this volume; to add to a set, start at its last one',
    );
  }
}

async function extend(
  address: string,
  options: AppendOptions,
  reporter: Reporter,
  add: (writer: TarWriter) => Promise<void>,
  onOld?: (member: Member) => void,
): Promise<void> {
  if (typeof address !== 'string') throw usageError('a pipe cannot be extended; name a file or a drive');
  if (options.compression) throw usageError('a compressed archive cannot be extended; create a new one');
  checkWriteOptions(options, options.format ?? 'pax');
  if (paxRulesOf(options)?.defaults.size) {
    throw usageError("an archive's global header cannot be changed; in --pax-option, write KEYWORD:=VALUE");
  }
  const { writer, volumes, recordSize, end } = await openAtEnd(address, options, reporter, onOld);
  const isLocalFile = !volumes.onTape && isLocalPath(address, options.forceLocal);
  const undo = isLocalFile ? undoerOfAppend(address, end) : undefined;
  try {
    await add(writer);
    await writer.finish(isMultiVolume(options) ? BLOCK : recordSize);
  } catch (error) {
    await volumes.abandon();
    const { code, reason, operation } = reporter.withContext(error);
    const state = undo?.()
      ? 'The archive is as it was'
      : 'The archive keeps its earlier members, but may now be cut short; list it, and create it anew if so';
    throw new TapeError(code, `${reason}. ${state}`, { operation, cause: error });
  }
}

function addFiles(
  operation: 'append' | 'update',
  address: string,
  sources: readonly Source[],
  options: AppendOptions,
): Promise<Progress> {
  warnOfUnknownOptions(options);
  const reporter = new Reporter(operation, nameOfTarget(address), options);
  const archivedAt = new Map<string, bigint>();
  const note = ({ name, mtime }: Member): void => {
    const key = withoutTrailingSlashes(name);
    const earlier = archivedAt.get(key);
    if (earlier === undefined || earlier < mtime) archivedAt.set(key, mtime);
  };
  const isArchived = (name: string, { mtimeNs }: FileStats): boolean => {
    const time = archivedAt.get(name);
    return time !== undefined && toPrecisionOf(time, mtimeNs) <= time;
  };
  const stored = needsStoredFiles(options) ? new StoredFiles() : undefined;
  const add = (writer: TarWriter): Promise<void> => {
    const mayRepeat = options.dereference || sourcesOverlap(sources, options, false);
    return storeSources(writer, sources, options, reporter, {
      isArchived,
      stored,
      mayRepeat,
      archive: identityOfTarget(address),
    });
  };
  return reporter.run(async () => {
    checkMayRemove(address, options);
    checkSomeSourceExists(sources, options);
    await extend(address, options, reporter, add, operation === 'update' ? note : undefined);
    if (stored) await afterStoring(stored, options, reporter);
  });
}

/** Adds files to the archive at the head. On a tape that must be the last one. */
export function appendToArchive(
  address: string,
  sources: readonly Source[],
  options: AppendOptions = {},
): Promise<Progress> {
  return addFiles('append', address, sources, options);
}

/** Adds the files that are new, or newer than their copy in the archive. */
export function updateArchive(
  address: string,
  sources: readonly Source[],
  options: AppendOptions = {},
): Promise<Progress> {
  return addFiles('update', address, sources, options);
}

async function copyArchive(
  other: Target,
  writer: TarWriter,
  options: AppendOptions,
  reporter: Reporter,
): Promise<void> {
  const reading = new Reporter('concatenate', nameOfTarget(other), {
    signal: options.signal,
    onProblem: ({ name, code, reason }) => reporter.reportProblem(name, code, reason),
    onNotice: (text) => reporter.noticeOnce(`${nameOfTarget(other)}: ${text}`),
  });
  const before = writer.offset;
  try {
    const archive = await OpenArchive.open(
      other,
      { ...forReading(options), label: undefined, onRecords: undefined },
      reading,
    );
    await archive.during(async () => {
      for await (const { member } of archive.entries()) {
        reporter.countMember(member);
        archive.announce(member);
        await writer.write(archive.reader.globalHeaders);
        await copyMember(member, archive.reader, writer);
      }
    });
  } catch (error) {
    // As long as nothing of the other archive has been copied, ours can still be ended properly.
    if (writer.offset !== before) throw error;
    reporter.reportError(reading.address, 'not added', error);
  }
}

/** Adds the members of other archives, which may be at any address and may be compressed. */
export function concatenateArchives(
  address: string,
  others: readonly Target[],
  options: AppendOptions = {},
): Promise<Progress> {
  warnOfUnknownOptions(options);
  const reporter = new Reporter('concatenate', nameOfTarget(address), options);
  return reporter.run(async () => {
    if (
      typeof address === 'string' &&
      others.some((other) => typeof other === 'string' && isSameFile(other, address))
    ) {
      throw usageError('an archive cannot be added to itself; copy it first');
    }
    await extend(address, options, reporter, async (writer) => {
      for (const other of others) await copyArchive(other, writer, options, reporter);
    });
  });
}
