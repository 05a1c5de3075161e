import { chmodSync, chownSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { parseAddress } from '../client/address.js';
import { nameOfTarget, openAddress } from '../client/open-address.js';
import { tapeStatusOf } from '../shared/device/device.js';
import { syncPath } from '../shared/system/durable-file.js';
import { ignoring, TapeError, usageError } from '../shared/system/errors.js';
import { fsPath } from '../shared/text/names.js';
import { Job, type Progress } from './job.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { recordSizeOf } from './storing/write-options.js';
import { realPathOf } from './system/folders.js';
import { copyMember } from './tar/copy-member.js';
import { TarWriter } from './tar/writer.js';
import { isMultiVolume } from './volumes/volume-changer.js';
import { VolumeWriter } from './volumes/volume-writer.js';

export type DeleteOptions = Omit<ReadOptions, 'members' | 'volumes' | 'nextVolume' | 'compression'>;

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
  const doomed = new Set<string>();
  let length = 0;
  await archive.during(async () => {
    if (archive.state === 'compressed') {
      throw new TapeError('ERR_FORMAT', 'members cannot be deleted from a compressed archive; decompress it first');
    }
    for await (const { member, chosen } of archive.entries()) {
      if (chosen) doomed.add(member.name);
      else if (member.type === 'hardlink' && doomed.has(member.linkTarget ?? '')) {
        throw new TapeError(
          'ERR_WOULD_DESTROY',
          `${member.linkTarget} holds the data of the hard link ${member.name}; delete both, or neither`,
        );
      }
    }
    length = archive.editableEnd('nothing was deleted');
  });
  return { doomed: doomed.size, length };
}

/** Copies the members that stay, and fills up to `length` with zeros. */
async function rewrite(from: string, to: string, length: number, options: ReadOptions, job: Job): Promise<void> {
  const recordSize = recordSizeOf(options.blockingFactor ?? 20);
  const quiet = new Job('delete', from, {});
  const archive = await OpenArchive.open(from, options, quiet);
  await archive.during(async () => {
    const isDraft = to !== from;
    const flags = { access: 'write', create: true, exclusive: isDraft } as const;
    const forceLocal = options.forceLocal || isDraft;
    const device = await openAddress(to, flags, { ...options, forceLocal }, { overlap: true });
    if (isDraft) chmodSync(fsPath(to), 0o600);
    const volumes = await VolumeWriter.open(to, { recordSize, format: 'gnu' }, quiet, device);
    const writer = new TarWriter(volumes, 'gnu');
    try {
      for await (const { member, chosen } of archive.entries()) {
        await writer.write(archive.reader.globalHeaders);
        if (chosen) job.member(member);
        else await copyMember(member, archive.reader, writer);
      }
      await writer.writeZeros(length - writer.offset);
      await writer.finish(recordSize);
    } catch (error) {
      await volumes.abandon();
      throw error;
    }
  });
}

async function replaceLocal(address: string, options: ReadOptions, job: Job): Promise<void> {
  const path = realPathOf(address);
  const draft = `${path}.${process.pid}.tmp`;
  const { mode, uid, gid } = statSync(fsPath(path));
  try {
    await rewrite(address, draft, 0, options, job);
    ignoring(['EPERM'], () => chownSync(fsPath(draft), uid, gid));
    chmodSync(fsPath(draft), mode);
    renameSync(fsPath(draft), fsPath(path));
  } finally {
    rmSync(fsPath(draft), { force: true });
  }
  await syncPath(dirname(path));
}

/**
 * Deletes members from an archive in a plain file.
 * A local one is replaced in one step; a remote one is rewritten in place.
 */
export function deleteFromArchive(
  address: string,
  members: readonly string[],
  options: DeleteOptions = {},
): Promise<Progress> {
  const job = new Job('delete', nameOfTarget(address), options);
  const reading = { ...options, members: [...members] };
  return job.run(async () => {
    if (typeof address !== 'string' || isMultiVolume(reading)) {
      throw usageError('members can only be deleted from one plain file; name it with -f');
    }
    if (members.length === 0) throw usageError('name the members to delete');
    const { doomed, length } = await survey(address, reading, job);
    if (doomed === 0) return;
    if (!parseAddress(address, options.forceLocal).remote && statSync(fsPath(address)).isFile()) {
      return replaceLocal(address, reading, job);
    }
    // rmt can neither rename nor shorten a file. Stopping halfway would damage it, so this part cannot be cancelled.
    await rewrite(address, address, length, { ...reading, signal: undefined }, job);
  });
}
