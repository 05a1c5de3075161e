import { nameOfTarget, type Target } from '../client/open-address.js';
import { Reporter } from './reporter.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { isVolumeHeader, type Member } from './tar/member.js';

/** Yields the members in order. Throws at the end if the archive was damaged or a name was not found. */
export async function* listArchive(target: Target, options: ReadOptions = {}): AsyncGenerator<Member, void> {
  const reporter = new Reporter('list', nameOfTarget(target), options);
  let archive: OpenArchive | undefined;
  try {
    archive = await OpenArchive.open(target, options, reporter);
    for await (const { member, chosen } of archive.entries({ mayStopEarly: true })) {
      if (chosen || isVolumeHeader(member)) archive.announce(member);
      if (!chosen) continue;
      reporter.countMember(member);
      yield member;
    }
  } catch (error) {
    await archive?.abandon();
    archive = undefined;
    throw reporter.withContext(error);
  } finally {
    await archive?.close().catch((error: unknown) => {
      throw reporter.withContext(error);
    });
  }
  reporter.throwIfIncomplete();
}

/** Returns the label of the archive at the head, if it has one. Reads only the archive's start. */
export async function readLabel(target: Target, options: ReadOptions = {}): Promise<Member | undefined> {
  for await (const member of listArchive(target, { ...options, members: undefined, occurrence: undefined })) {
    return member.type === 'label' ? member : undefined;
  }
  return undefined;
}
