// The files of one virtual tape. They are read only on request, and without a drive or a lock.
import { startOfFile, type TapeView } from '../../devices/virtual/medium.js';
import { noSuchTape, type TapeStore } from '../../devices/virtual/tape-store.js';
import { coversLabel, LABEL_SEARCH_BYTES } from '../../shared/device/backup-label.js';
import {
  contentStartingWith,
  END_SEARCH_BYTES,
  endsArchive,
  problemsInSeal,
  type FileContent,
} from '../../shared/device/file-content.js';

interface TapeFile extends Omit<FileContent, 'backup'> {
  number: number;
  bytes: number;
  /** `whole` has its archive's end and a filemark. `closed` has a filemark, and is of a kind that marks no end. */
  state: 'whole' | 'closed' | 'writing' | 'no filemark' | 'no end' | 'damaged';
  /** How many files a backup's seal says were not stored exactly. */
  problems?: number | undefined;
}

export interface FileList {
  fileCount: number;
  files: TapeFile[];
}

/** The items from `first` up to `end`, which is the file's filemark if it has one. */
interface Extent {
  first: number;
  end: number;
}

/** In a bucket, each file costs the download of two pieces. */
const FILES_AT_ONCE = 20;
/** This many of the smallest records cover an archive's end and its padding. */
const MAX_END_RECORDS = 8;

async function recordAt(tape: TapeView, item: number): Promise<Buffer | undefined> {
  await tape.moveTo(item);
  const next = await tape.peek();
  return next.kind === 'record' ? next.read() : undefined;
}

async function bytesBefore(tape: TapeView, item: number): Promise<number> {
  await tape.moveTo(item);
  return tape.bytesBeforeHead();
}

async function startOf(tape: TapeView, { first, end }: Extent): Promise<Buffer | undefined> {
  const records: Buffer[] = [];
  for (let item = first; item < end && !coversLabel(records); item++) {
    const record = await recordAt(tape, item);
    if (!record) return undefined;
    records.push(record.subarray(0, LABEL_SEARCH_BYTES));
  }
  return Buffer.concat(records);
}

/** Returns the last bytes that are not zero, and the padding behind them. */
async function endOf(tape: TapeView, { first, end }: Extent): Promise<Buffer | undefined> {
  let bytes: Buffer = Buffer.alloc(0);
  for (let item = end - 1; item >= Math.max(first, end - MAX_END_RECORDS); item--) {
    const record = await recordAt(tape, item);
    if (!record) return undefined;
    bytes = Buffer.concat([record, bytes]);
    const last = bytes.findLastIndex((byte) => byte !== 0);
    if (last >= END_SEARCH_BYTES) return bytes.subarray(last - END_SEARCH_BYTES);
  }
  return bytes;
}

async function judgeEnd(
  tape: TapeView,
  extent: Extent,
  kind: FileContent['kind'],
): Promise<Pick<TapeFile, 'state' | 'problems'>> {
  const end = await endOf(tape, extent);
  if (!end) return { state: 'damaged' };
  const isWhole = endsArchive(kind, end);
  if (isWhole === undefined) return { state: 'closed' };
  if (!isWhole) return { state: 'no end' };
  return { state: 'whole', problems: kind === 'backup' ? problemsInSeal(end) : undefined };
}

async function describeFile(tape: TapeView, number: number, isWriting: () => Promise<boolean>): Promise<TapeFile> {
  const first = await startOfFile(tape, number);
  const extent = { first, end: await tape.endOfFile(number) };
  const before = await bytesBefore(tape, first);
  const start = await startOf(tape, extent);
  const { kind, label, date } = contentStartingWith(start ?? Buffer.alloc(0));
  const file = { number, kind, label, date, bytes: (await bytesBefore(tape, extent.end)) - before };
  const isDamaged = !start || tape.damagedItems.some(({ item }) => item >= first && item < extent.end);
  if (isDamaged) return { ...file, state: 'damaged' };
  if (number === tape.end.file) return { ...file, state: (await isWriting()) ? 'writing' : 'no filemark' };
  return { ...file, ...(await judgeEnd(tape, extent, kind)) };
}

async function countFiles(tape: TapeView): Promise<number> {
  const { file, item } = tape.end;
  const afterLastMark = await startOfFile(tape, file);
  return file + Number(afterLastMark < item);
}

/** Lists the last files whose numbers are below `before`. */
export async function listFiles(store: TapeStore, name: string, before = Infinity): Promise<FileList> {
  const [stored] = await store.tapes([name]);
  if (!stored) throw noSuchTape(name, store.place);
  const isWriting = async (): Promise<boolean> => (await store.layoutOf(name)).writing;
  // A writer that closes while the list is made must not pass for a dead one.
  const wasWriting = await isWriting();
  const tape = await store.viewTape(name);
  try {
    const fileCount = await countFiles(tape);
    const end = Math.min(before, fileCount);
    const files: TapeFile[] = [];
    for (let number = Math.max(0, end - FILES_AT_ONCE); number < end; number++) {
      files.push(await describeFile(tape, number, async () => wasWriting || isWriting()));
    }
    return { fileCount, files };
  } finally {
    await tape.close();
  }
}
