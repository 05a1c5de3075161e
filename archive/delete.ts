import { chmodSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { isLocalPath } from '../client/address.js';
import { nameOfTarget, openAddress, TO_REPLACE } from '../client/open-address.js';
import { tapeStatusOf, type BulkDevice } from '../shared/device/device.js';
import { syncPath } from '../shared/system/durable-file.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { fsPath } from '../shared/text/names.js';
import { copyAccess } from './attributes/copying.js';
import { Job, type Progress } from './job.js';
import { warnOfUnknownOptions } from './known-options.js';
import type { MemberName } from './member-choice.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { meteredSink } from './record-meter.js';
import { recordSizeOf } from './storing/write-options.js';
import { realPathOf } from './system/folders.js';
import { copyMember } from './tar/copy-member.js';
import type { Member } from './tar/member.js';
import { TarWriter } from './tar/writer.js';
import { isMultiVolume } from './volumes/volume-changer.js';
import { VolumeWriter } from './volumes/volume-writer.js';

export interface DeleteOptions extends Omit<ReadOptions, 'members' | 'volumes' | 'nextVolume' | 'compression'> {
  /** For an archive that is given as a stream: where the members that stay are written. It stays open. */
  output?: Writable;
}

/** Every member, with whether it is to go. Throws, with `outcome`, if the archive cannot lose those members. */
async function* sentences(
  archive: OpenArchive,
  outcome: string,
): AsyncGenerator<{ member: Member; goes: boolean }, void> {
  if (archive.state === 'compressed') {
    throw new TapeError('ERR_FORMAT', 'members cannot be deleted from a compressed archive; decompress it first');
  }
  const doomed = new Set<string>();
  for await (const { member, chosen } of archive.entries()) {
    if (chosen) doomed.add(member.name);
    else if (member.type === 'hardlink' && doomed.has(member.linkTarget ?? '')) {
      throw new TapeError(
        'ERR_WOULD_DESTROY',
        `${member.linkTarget} holds the data of the hard link ${member.name}; delete both, or neither`,
      );
    }
    yield { member, goes: chosen !== undefined };
  }
  archive.editableEnd(outcome);
}

/** Reads it all before anything is changed. Gives the number of members to delete, and the archive's length. */
async function survey(address: string, options: ReadOptions, job: Job): Promise<{ doomed: number; length: number }> {
  const device = await openAddress(address, { access: 'read-write' }, options);
  if (await tapeStatusOf(device).finally(() => device.close())) {
    throw new TapeError(
      'ERR_WOULD_DESTROY',
      'a tape cannot be rewritten in the middle; copy the archive to a file with "tapewire dd", and delete there',
    );
  }
  const archive = await OpenArchive.open(address, options, job);
  let doomed = 0;
  await archive.during(async () => {
    for await (const { goes } of sentences(archive, 'nothing was deleted')) doomed += Number(goes);
  });
  return { doomed, length: archive.reader.endOffset ?? 0 };
}

/** Copies the members that stay, and fills up to `length` with zeros. */
async function copyRest(
  archive: OpenArchive,
  device: BulkDevice,
  length: number,
  options: ReadOptions,
  job: Job,
): Promise<void> {
  const recordSize = recordSizeOf(options.blockingFactor ?? 20);
  const writing = new Job('delete', job.address, {});
  const volumes = await VolumeWriter.open(job.address, { recordSize, format: 'gnu' }, writing, device);
  const writer = new TarWriter(meteredSink(volumes, recordSize, options, writing), 'gnu');
  try {
    for await (const { member, goes } of sentences(archive, 'the copy is not complete')) {
      await writer.write(archive.reader.globalHeaders);
      if (goes) {
        job.member(member);
        archive.announce(member);
      } else {
        await copyMember(member, archive.reader, writer);
      }
    }
    await writer.writeZeros(length - writer.offset);
    await writer.finish(recordSize);
  } catch (error) {
    await volumes.abandon();
    throw error;
  }
}

/** The survey has reported all that there is to say of the archive. */
async function rewrite(from: string, to: string, length: number, options: ReadOptions, job: Job): Promise<void> {
  const quiet = new Job('delete', from, { signal: options.signal });
  const archive = await OpenArchive.open(from, { ...options, onRecords: undefined }, quiet);
  await archive.during(async () => {
    const isDraft = to !== from;
    const flags = { access: 'write', create: true, exclusive: isDraft } as const;
    const forceLocal = options.forceLocal || isDraft;
    const device = await openAddress(to, flags, { ...options, forceLocal }, { overlap: true });
    if (isDraft) chmodSync(fsPath(to), 0o600);
    await copyRest(archive, device, length, options, job);
  });
}

async function filterStream(input: Readable, output: Writable, options: ReadOptions, job: Job): Promise<void> {
  const archive = await OpenArchive.open(input, options, job);
  await archive.during(async () => copyRest(archive, await openAddress(output, TO_REPLACE, options), 0, options, job));
}

async function replaceLocal(address: string, options: ReadOptions, job: Job): Promise<void> {
  const path = realPathOf(address);
  const draft = `${path}.${process.pid}.tmp`;
  try {
    await rewrite(address, draft, 0, options, job);
    copyAccess(path, draft);
    renameSync(fsPath(draft), fsPath(path));
  } finally {
    rmSync(fsPath(draft), { force: true });
  }
  await syncPath(dirname(path));
}

/**
 * Deletes members from an archive in a plain file.
 * A local one is replaced in one step; a remote one is rewritten in place. A stream is copied to `output` without them.
 */
export function deleteFromArchive(
  address: string | Readable,
  members: readonly MemberName[],
  options: DeleteOptions = {},
): Promise<Progress> {
  warnOfUnknownOptions(options);
  const job = new Job('delete', nameOfTarget(address), options);
  const reading = { ...options, members: [...members] };
  return job.run(async () => {
    if (isMultiVolume(reading)) throw usageError('members cannot be deleted from several volumes; leave out -M');
    if (members.length === 0) throw usageError('name the members to delete');
    if (typeof address !== 'string') {
      if (!options.output) throw usageError('a stream cannot be changed; give an output for the members that stay');
      return filterStream(address, options.output, reading, job);
    }
    const { doomed, length } = await survey(address, reading, job);
    if (doomed === 0) return;
    if (isLocalPath(address, options.forceLocal) && statSync(fsPath(address)).isFile()) {
      return replaceLocal(address, reading, job);
    }
    // rmt can neither rename nor shorten a file. Stopping halfway would damage it, so this part cannot be cancelled.
    await rewrite(address, address, length, { ...reading, signal: undefined }, job);
  });
}
