// Identifies what another program has written, from the first bytes of a tape file.
import { isLtfs } from '../../shared/device/ltfs.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import { BLOCK, hasGoodChecksum, isGoodHeader } from './block.js';

/** Where the content was found. */
export interface ForeignPlace {
  /** Undefined for a stream. */
  address?: string | undefined;
  /** The command that has decompressed it. */
  decompressor?: string | undefined;
}

interface ForeignContent {
  what: string;
  /** Advice on how to read such content. */
  next(place: ForeignPlace): string;
}

interface Kind extends ForeignContent {
  matches(bytes: Buffer): boolean;
}

/** The end of a drive's address. With the "n", the drive does not rewind when it is closed. */
const DRIVE_NAME = /\/dev\/(n?)((?:rmt|st)\d+[lma]?)$/;
const EBCDIC_VOL1 = '\xe5\xd6\xd3\xf1';
const DUMP_MAGIC_AT = 24;
const DUMP_MAGICS = [60011, 60012, 0x19540119];

function has(bytes: Buffer, offset: number, ...texts: string[]): boolean {
  return texts.some((text) => bytes.toString('latin1', offset, offset + text.length) === text);
}

function isDump(bytes: Buffer): boolean {
  if (bytes.length < DUMP_MAGIC_AT + 4) return false;
  const inBothOrders = [bytes.readUInt32LE(DUMP_MAGIC_AT), bytes.readUInt32BE(DUMP_MAGIC_AT)];
  return inBothOrders.some((magic) => DUMP_MAGICS.includes(magic));
}

export function isSwappedTar(bytes: Buffer): boolean {
  return bytes.length >= BLOCK && hasGoodChecksum(Buffer.from(bytes.subarray(0, BLOCK)).swap16());
}

export function hasCpioMagic(bytes: Buffer): boolean {
  return has(bytes, 0, '070701', '070702', '070707', '\xc7\x71', '\x71\xc7');
}

/** A stock program opens no virtual drive, image, bucket or URL, and must be told a record's size. dd does it all. */
function pipedInto(reader: string): ForeignContent['next'] {
  return ({ address, decompressor }) => {
    const commands = [address && `tapewire dd if=${shellQuoted(address)}`, decompressor, reader];
    const pipeline = commands.filter(Boolean).join(' | ');
    if (address === undefined) return `pipe it into "${pipeline}"`;
    const hasMoved = DRIVE_NAME.exec(address)?.[1] === 'n';
    return `${hasMoved ? 'go back to the start of this file, and ' : ''}read it with "${pipeline}"`;
  };
}

function oneFileOn({ address = '' }: ForeignPlace): string {
  const start = 'the data is in the next file';
  if (!address.includes('/dev/')) return `${start}, which only a drive can reach; see "tapewire tape import --help"`;
  const drive = shellQuoted(address.replace(DRIVE_NAME, '/dev/n$2'));
  return `${start}, so go there with "tapewire mt -f ${drive} asf 1", and read ${drive}`;
}

function betweenLabels({ address }: ForeignPlace): string {
  return `the data lies between the labels; see "tapewire tape map ${address ? shellQuoted(address) : 'ADDRESS'}"`;
}

const KINDS: Kind[] = [
  { matches: isLtfs, what: 'an LTFS volume', next: () => 'mount it with ltfs' },
  { matches: isSwappedTar, what: 'a byte-swapped tar archive', next: pipedInto('dd conv=swab | tapewire tar -xf -') },
  { matches: (bytes) => has(bytes, 0, 'VOL1'), what: 'an ANSI label', next: oneFileOn },
  {
    matches: (bytes) => has(bytes, 0, 'HDR1', 'EOF1', 'EOV1'),
    what: "a file's ANSI label",
    next: betweenLabels,
  },
  { matches: (bytes) => has(bytes, 0, EBCDIC_VOL1), what: 'an IBM label, in EBCDIC', next: oneFileOn },
  { matches: hasCpioMagic, what: 'a cpio archive', next: pipedInto('cpio -id') },
  { matches: isDump, what: 'a dump of a file system', next: pipedInto('restore -rf -') },
  {
    matches: (bytes) => has(bytes, 0, 'xFSdump0'),
    what: 'a dump of an XFS file system',
    next: () => 'read it with xfsrestore',
  },
  {
    matches: (bytes) => has(bytes, 12, 'BB02'),
    what: 'a Bacula or Bareos volume',
    next: () => 'read it with bextract',
  },
  { matches: (bytes) => has(bytes, 0, 'AMANDA: '), what: 'an Amanda header', next: () => 'read it with amrestore' },
];

/** Returns undefined for tar, and for unknown content. */
export function identifyForeign(bytes: Buffer): ForeignContent | undefined {
  return isGoodHeader(bytes) ? undefined : KINDS.find((kind) => kind.matches(bytes));
}
