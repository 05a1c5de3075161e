import type { Readable, Writable } from 'node:stream';
import { nameOfTarget, openAddress, TO_REPLACE } from '../client/open-address.js';
import { RecordWriter } from '../client/record-writer.js';
import { WriteWindow } from '../client/write-window.js';
import { tapeStatusOf, type BulkDevice } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { Reporter, type Progress } from './reporter.js';
import { warnOfUnknownOptions } from './known-options.js';
import type { MemberName } from './member-choice.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { meteredSink } from './record-meter.js';
import { recordSizeOf } from './storing/write-options.js';
import type { ByteSink } from './tar/bytes.js';
import { copyMember } from './tar/copy-member.js';
import type { Member } from './tar/member.js';
import { TarWriter } from './tar/writer.js';
import { isMultiVolume } from './volumes/volume-changer.js';

export interface DeleteOptions extends Omit<ReadOptions, 'members' | 'volumes' | 'nextVolume' | 'compression'> {
  /** Receives the remaining members of an archive that is given as a stream. The stream stays open. */
  output?: Writable;
}

/**
 * Yields every member, and whether it is to be deleted. Throws if deleting is unsafe; `outcome` goes into that error.
 */
async function* markedMembers(
  archive: OpenArchive,
  outcome: string,
): AsyncGenerator<{ member: Member; isDeleted: boolean }, void> {
  if (archive.state === 'compressed') {
    throw new TapeError('ERR_FORMAT', 'members cannot be deleted from a compressed archive; decompress it first');
  }
  const toDelete = new Set<string>();
  for await (const { member, chosen } of archive.entries()) {
    if (chosen) toDelete.add(member.name);
    else if (member.type === 'hardlink' && toDelete.has(member.linkTarget ?? '')) {
      throw new TapeError(
        'ERR_WOULD_DESTROY',
        `${member.linkTarget} holds the data of the hard link ${member.name}; delete both, or neither`,
      );
    } else {
      // A later link to this name means the occurrence that stays.
      toDelete.delete(member.name);
    }
    yield { member, isDeleted: chosen !== undefined };
  }
  archive.editableEnd(outcome);
}

async function refuseTape(address: string, options: ReadOptions): Promise<void> {
  const device = await openAddress(address, { access: 'read-write' }, options);
  if (await tapeStatusOf(device).finally(() => device.close())) {
    throw new TapeError(
      'ERR_WOULD_DESTROY',
      'a tape cannot be rewritten in the middle; copy the archive to a file with "tapewire dd", and delete there',
    );
  }
}

/** Reads the whole archive, so that it can be refused before anything is copied. */
async function countToDelete(address: string, options: ReadOptions, reporter: Reporter): Promise<number> {
  const archive = await OpenArchive.open(address, options, reporter);
  let toDelete = 0;
  await archive.during(async () => {
    for await (const { isDeleted } of markedMembers(archive, 'nothing was deleted')) toDelete += Number(isDeleted);
  });
  return toDelete;
}

/** Leaves the device open, since closing a draft would discard it. */
function sinkOn(device: BulkDevice, recordSize: number, options: ReadOptions, reporter: Reporter): ByteSink {
  const onStored = (records: Buffer[]): void => reporter.countTransfer(totalBytes(records), records.length);
  const window = new WriteWindow(device, { window: options.window, onStored });
  const writer = new RecordWriter(window, recordSize);
  const sink: ByteSink = {
    write: (bytes) => writer.write(bytes).then(() => window.throwIfRefused()),
    finish: () => writer.finish({ pad: false }).then(() => window.throwIfRefused()),
    abandon: () => window.drain(),
  };
  return meteredSink(sink, recordSize, options, reporter);
}

/** Copies the members that stay. */
async function copyRest(
  archive: OpenArchive,
  device: BulkDevice,
  options: ReadOptions,
  reporter: Reporter,
): Promise<void> {
  const recordSize = recordSizeOf(options.blockingFactor ?? 20);
  const sink = sinkOn(device, recordSize, options, new Reporter('delete', reporter.address, {}));
  const writer = new TarWriter(sink, 'gnu');
  try {
    for await (const { member, isDeleted } of markedMembers(archive, 'the copy is not complete')) {
      await writer.write(archive.reader.globalHeaders);
      if (isDeleted) {
        reporter.countMember(member);
        archive.announce(member);
      } else {
        await copyMember(member, archive.reader, writer);
      }
    }
    await writer.finish(recordSize);
  } catch (error) {
    await sink.abandon();
    throw error;
  }
}

async function filterStream(
  input: Readable,
  output: Writable,
  options: ReadOptions,
  reporter: Reporter,
): Promise<void> {
  const archive = await OpenArchive.open(input, options, reporter);
  await archive.during(async () =>
    copyRest(archive, await openAddress(output, TO_REPLACE, options), options, reporter),
  );
}

async function replaceWith(
  draft: BulkDevice,
  address: string,
  options: ReadOptions,
  reporter: Reporter,
): Promise<void> {
  // The first pass has already reported everything about the archive.
  const quiet = new Reporter('delete', address, { signal: options.signal });
  const archive = await OpenArchive.open(address, { ...options, onRecords: undefined }, quiet);
  await archive.during(() => copyRest(archive, draft, options, reporter));
  reporter.checkSignal();
  await draft.operate('weof');
}

async function deleteFromFile(address: string, options: ReadOptions, reporter: Reporter): Promise<void> {
  await refuseTape(address, options);
  // The draft comes first: it keeps other writers out while the archive is read.
  const draft = await openAddress(address, { access: 'write', replace: true }, options, { overlap: true });
  try {
    if ((await countToDelete(address, options, reporter)) > 0) await replaceWith(draft, address, options, reporter);
  } catch (error) {
    await draft.close().catch(() => undefined);
    throw error;
  }
  await draft.close();
}

/**
 * Deletes members from an archive in a plain file, which is replaced in one step.
 * A stream is copied to `output` without them.
 */
export function deleteFromArchive(
  address: string | Readable,
  members: readonly MemberName[],
  options: DeleteOptions = {},
): Promise<Progress> {
  warnOfUnknownOptions(options);
  const reporter = new Reporter('delete', nameOfTarget(address), options);
  const reading = { ...options, members: [...members] };
  return reporter.run(async () => {
    if (isMultiVolume(reading)) throw usageError('members cannot be deleted from several volumes; leave out -M');
    if (members.length === 0) throw usageError('name the members to delete');
    if (typeof address !== 'string') {
      if (!options.output) throw usageError('a stream cannot be changed; give an output for the members that stay');
      return filterStream(address, options.output, reading, reporter);
    }
    return deleteFromFile(address, reading, reporter);
  });
}
