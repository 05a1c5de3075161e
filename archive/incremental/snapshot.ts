// GNU tar's snapshot files: formats 0, 1 and 2 are read, and 2 is written.
import { TapeError } from '../../shared/system/errors.js';
import { decodeName, encodeName } from '../../shared/text/names.js';
import { NANOSECONDS, splitTime } from '../tar/member.js';

export interface SnapshotFolder {
  name: string;
  nfs: boolean;
  /** Nanoseconds since 1970. */
  mtime: bigint;
  device: bigint;
  inode: bigint;
  /** Each entry is Y, N or D and a name. Formats 0 and 1 have none. */
  listing: string[] | undefined;
}

export interface Snapshot {
  format: number;
  /** When the backup began, in nanoseconds since 1970. */
  time: bigint;
  folders: SnapshotFolder[];
  /**
   * The inode and name of each file that was named itself and is stored, and the inode and checksum of each file in
   * memory. GNU tar's snapshots do not say.
   */
  namedFiles?: string[] | undefined;
}

export const FIELD_RANGES = {
  nfs: [0n, 1n],
  timestamp_sec: [-(2n ** 63n), 2n ** 63n - 1n],
  timestamp_nsec: [0n, NANOSECONDS - 1n],
  dev: [0n, 2n ** 64n - 1n],
  ino: [0n, 2n ** 64n - 1n],
} as const;

/** GNU tar ignores the version. Ours says that named files are noted, in the record of a folder that cannot exist. */
const OUR_HEAD = 'GNU tar-1.34+named-2';
const NAMED_FILES = '/dev/null/named files';

const ESCAPES: Record<string, string> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  '?': '\x7f',
  '\\': '\\',
};

function unquoted(bytes: Buffer): string {
  const plain = bytes
    .toString('latin1')
    .replace(/\\(?:([0-7]{1,3})|(.))/gs, (whole, octal?: string, letter: string = '') =>
      octal ? String.fromCharCode(parseInt(octal, 8) & 0xff) : (ESCAPES[letter] ?? whole),
    );
  return decodeName(Buffer.from(plain, 'latin1'));
}

class Fields {
  at = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly path: string,
  ) {}

  get ended(): boolean {
    return this.at >= this.bytes.length;
  }

  bad(field: string, at: number, problem: string): TapeError {
    return new TapeError(
      'ERR_SNAPSHOT',
      `${this.path}: the field ${field} at byte ${at} ${problem}; restore the snapshot from a copy, or start again with
  --level=0`,
    );
  }

  /** Consumes the character if it is next. */
  takes(character: string): boolean {
    if (this.bytes[this.at] !== character.charCodeAt(0)) return false;
    this.at++;
    return true;
  }

  upTo(terminator: string, field: string): Buffer {
    const end = this.bytes.indexOf(terminator, this.at);
    if (end < 0) throw this.bad(field, this.at, 'is cut short');
    const content = this.bytes.subarray(this.at, end);
    this.at = end + terminator.length;
    return content;
  }

  number(terminator: string, field: keyof typeof FIELD_RANGES): bigint {
    const { at } = this;
    const text = this.upTo(terminator, field).toString('latin1', 0, 40);
    if (!/^-?\d{1,30}$/.test(text)) throw this.bad(field, at, `is not a number: ${JSON.stringify(text)}`);
    const [least, most] = FIELD_RANGES[field];
    const value = BigInt(text);
    if (value < least || value > most) throw this.bad(field, at, `is ${text}, outside ${least} to ${most}`);
    return value;
  }

  time(between: string, terminator: string): bigint {
    return this.number(between, 'timestamp_sec') * NANOSECONDS + this.number(terminator, 'timestamp_nsec');
  }
}

function readLine(fields: Fields, format: number): SnapshotFolder {
  const nfs = fields.takes('+');
  const mtime = format === 1 ? fields.time(' ', ' ') : 0n;
  return {
    nfs,
    mtime,
    device: fields.number(' ', 'dev'),
    inode: fields.number(' ', 'ino'),
    name: unquoted(fields.upTo('\n', 'name')),
    listing: undefined,
  };
}

function readRecord(fields: Fields): SnapshotFolder {
  const nfs = fields.number('\0', 'nfs') === 1n;
  const mtime = fields.time('\0', '\0');
  const device = fields.number('\0', 'dev');
  const inode = fields.number('\0', 'ino');
  const name = decodeName(fields.upTo('\0', 'name'));
  const start = fields.at;
  const listing = fields.takes('\0') ? [] : decodeName(fields.upTo('\0\0', 'listing')).split('\0');

  if (listing.some((entry) => !/^[YND]./s.test(entry))) {
    throw fields.bad('listing', start, 'has an entry that does not start with Y, N or D');
  }
  if (!fields.takes('\0')) throw fields.bad('listing', start, 'has no end');
  return { name, nfs, mtime, device, inode, listing };
}

function readStartTime(fields: Fields, format: number): bigint {
  if (format === 2) return fields.time('\0', '\0');
  if (format === 1) return fields.time(' ', '\n');
  return fields.number('\n', 'timestamp_sec') * NANOSECONDS;
}

export function decodeSnapshot(bytes: Buffer, path: string): Snapshot {
  const fields = new Fields(bytes, path);
  const head =
    bytes.toString('latin1', 0, 7) === 'GNU tar' ? fields.upTo('\n', 'format').toString('latin1', 0, 100) : undefined;
  const format = head === undefined ? 0 : Number(/^GNU tar-.*-([12])$/.exec(head)?.[1]);
  if (Number.isNaN(format)) throw fields.bad('format', 0, `is not 1 or 2: ${JSON.stringify(head)}`);
  const time = readStartTime(fields, format);
  const folders: SnapshotFolder[] = [];
  while (!fields.ended) folders.push(format === 2 ? readRecord(fields) : readLine(fields, format));
  if (head !== OUR_HEAD) return { format, time, folders };
  const named = folders.at(-1)?.name === NAMED_FILES ? folders.pop() : undefined;
  return { format, time, folders, namedFiles: named?.listing?.map((entry) => entry.slice(1)) ?? [] };
}

function recordsOf({ folders, namedFiles = [] }: Snapshot): SnapshotFolder[] {
  if (namedFiles.length === 0) return folders;
  const listing = namedFiles.map((name) => `Y${name}`);
  return [...folders, { name: NAMED_FILES, nfs: false, mtime: 0n, device: 0n, inode: 0n, listing }];
}

/** Yields chunks of about 64 KiB. */
export function* encodeSnapshot(snapshot: Snapshot): Generator<Buffer> {
  const head = snapshot.namedFiles ? OUR_HEAD : 'GNU tar-1.34-2';
  let text = `${head}\n${splitTime(snapshot.time).join('\0')}\0`;
  for (const { nfs, mtime, device, inode, name, listing = [] } of recordsOf(snapshot)) {
    text += [Number(nfs), ...splitTime(mtime), device, inode, name, ...listing, '', '', ''].join('\0');
    if (text.length < 65536) continue;
    yield encodeName(text);
    text = '';
  }
  yield encodeName(text);
}
