// Format 1 has one checksum for each archive, a member list in place of an index, and GNU tar's snapshot.
// A rebuild gives such an archive an index and layouts.
import { loadSnapshot } from '../../archive/incremental/snapshot-file.js';
import { BLOCK } from '../../archive/tar/block.js';
import { ignoring } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { VolumeRef, SourceInfo } from '../records/run.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import type { ArchiveFiles, Format } from './format.js';
import { INDEXED } from './indexed.js';
import { loadMemberList, readMemberList } from './member-list.js';

const MEMBER_LIST = 'members.gz';
const SNAPSHOT = 'snar';

/** Room for a seal with its end blocks, and for the padding after them when a record was cut into fixed blocks. */
const SEAL_REACH = 4 * BLOCK;
const FIXED_PADDING_REACH = MIB;

/** Reads the end of the file that the head is in, or all of it. Returns undefined if the drive cannot get there. */
async function readEnd(tape: MountedTape, record: number): Promise<Buffer | undefined> {
  if ((await tape.passFile()) !== 'there') return undefined;
  tape.file = undefined;
  await tape.move('bsf', 1);
  const reach = SEAL_REACH + (record < FIXED_PADDING_REACH ? FIXED_PADDING_REACH : record);
  if ((await tape.move('bsr', Math.ceil(reach / record))) !== 'there') {
    // The file is shorter, so the head has met the start of the tape, or has passed the filemark before it.
    const { flags } = await tape.device.status();
    if (!flags.includes('BOT')) await tape.move('fsf', 1);
  }
  const records: Buffer[] = [];
  for (let next = await tape.readRecord(); next.record.length > 0; next = await tape.readRecord()) {
    records.push(next.record);
  }
  return Buffer.concat(records);
}

/** The last volume is known to be whole by its seal, and an earlier one only by its label. */
async function endsInSeal(tape: MountedTape, start: FileStart, { archive, volume }: VolumeRef): Promise<boolean> {
  const { sha256 = '' } = archive;
  if (volume !== archive.volumes.at(-1)) return start.ended || (await tape.passFile()) === 'there';
  const end = start.ended ? start.bytes : await readEnd(tape, start.record);
  if (!end) return false;
  const isOnlyPadding = start.header > 0 && end.length <= start.record && !end.subarray(start.header).some(Boolean);
  return isOnlyPadding || end.includes(sha256);
}

/** Derives the source from the snapshot, since run.json has none. Only a folder that is empty now needs it. */
function source({ archive, pathOf }: ArchiveFiles, now: SourceInfo): SourceInfo | undefined {
  if (!now.isEmpty) return undefined;
  const [stored] = ignoring(['ERR_SNAPSHOT'], () => loadSnapshot(pathOf(SNAPSHOT)))?.folders ?? [];
  const isSame = stored === undefined || now.identity.startsWith(`${stored.inode} `);
  const isEmpty = stored?.listing ? stored.listing.length === 0 : archive.members <= 1;
  return { identity: isSame ? now.identity : '', mountPoint: '/', innerMounts: [], isEmpty };
}

export const FORMAT_ONE: Format = {
  hasTags: false,
  isCurrent: false,
  snapshotSuffix: SNAPSHOT,
  needsScan: ({ index }) => !index,
  entries: (files, texts) =>
    files.archive.index
      ? INDEXED.entries(files, texts)
      : readMemberList(files.pathOf(MEMBER_LIST), files.archive.folder),
  damagedIndex(files) {
    if (files.archive.index) return INDEXED.damagedIndex(files);
    const path = files.pathOf(MEMBER_LIST);
    return ignoring(['ERR_CATALOG'], () => loadMemberList(path)) ? undefined : path;
  },
  source,
  isWholeWithoutLayout: endsInSeal,
};
