// The archive of one of the plan's streams.
import { nanosecondsOf, splitTime, NANOSECONDS, type Member } from '../../archive/tar/member.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { hasCode } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { joinedMember, SegmentWriter } from '../frames/segments.js';
import { StreamSummer } from '../frames/stream-segments.js';
import type { CatalogArchive } from '../records/run.js';
import type { StreamCommand } from '../sources/stream-command.js';
import type { PartContext } from './local-parts.js';

/** A command that fails at once, perhaps after a few lines, must not have cost a tape that was recycled for it. */
const START_BYTES = MIB;

export interface StartedStream {
  name: string;
  command: StreamCommand;
  start: Buffer[];
}

/** Waits for the start of the output. Throws `ERR_STREAM` if the command fails before that. */
export async function startStream(name: string, command: StreamCommand): Promise<StartedStream> {
  const start: Buffer[] = [];
  for (let bytes = 0; bytes < START_BYTES;) {
    const chunk = await command.read();
    if (!chunk) break;
    start.push(chunk);
    bytes += chunk.length;
  }
  return { name, command, start };
}

/** The file belongs to the user who backs up, and is private, as a dump should be. */
function memberFor(name: string): Member {
  const [seconds] = splitTime(nanosecondsOf(new Date())!);
  const owner = { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 };
  return { ...joinedMember(name), ...owner, mtime: seconds * NANOSECONDS };
}

export async function writeStream(
  { name, command, start }: StartedStream,
  { plan, writer, paths }: PartContext,
): Promise<CatalogArchive> {
  const index = new IndexBuilder(paths.index);
  const addMembers = async (tar: TarWriter): Promise<void> => {
    const { offset } = tar;
    const member = memberFor(name);
    const segments = new SegmentWriter(tar, 'stream', member);
    const summer = new StreamSummer(plan.checksum === 'sha256');
    const next = async (): Promise<Buffer | undefined> => start.shift() ?? command.read();
    writer.reporter.countMember(member);
    try {
      for (let bytes = await next(); bytes; bytes = await next()) {
        summer.update(bytes);
        await segments.write(bytes);
      }
    } catch (error) {
      if (hasCode(error, 'ERR_STREAM')) await segments.markAsFailed();
      throw error;
    }
    await segments.finish();
    index.add({ ...member, size: summer.size }, summer.finish(offset), 'gnu');
  };
  return { ...(await writer.write({ format: 'gnu', addMembers }, { index, framesPath: paths.frames })), stream: name };
}
