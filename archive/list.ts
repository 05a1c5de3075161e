import { nameOfTarget, type Target } from '../client/open-address.js';
import { Job } from './job.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import type { Member } from './tar/member.js';

/** Gives each member in turn. It throws at the end if the archive was damaged or a name was not found. */
export async function* listArchive(target: Target, options: ReadOptions = {}): AsyncGenerator<Member, void> {
  const job = new Job('list', nameOfTarget(target), options);
  let archive: OpenArchive | undefined;
  try {
    archive = await OpenArchive.open(target, options, job);
    for await (const { member, chosen } of archive.entries()) {
      if (!chosen) continue;
      job.member(member);
      yield member;
    }
  } catch (error) {
    await archive?.abandon();
    archive = undefined;
    throw job.explain(error);
  } finally {
    await archive?.close().catch((error: unknown) => {
      throw job.explain(error);
    });
  }
  job.throwIfIncomplete();
}
