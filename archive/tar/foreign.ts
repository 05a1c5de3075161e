// Identifies what another program has written, from the first bytes of a tape file.
import { isLtfs } from '../../shared/device/ltfs.js';
import { BLOCK, hasGoodChecksum, isGoodHeader } from './block.js';

interface ForeignContent {
  what: string;
  /** Advice on how to read such content. */
  next: string;
}

interface Kind extends ForeignContent {
  matches(bytes: Buffer): boolean;
}

const ONE_FILE_ON = 'the data is in the next file, so go there with "mt asf 1"';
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

const KINDS: Kind[] = [
  { matches: isLtfs, what: 'an LTFS volume', next: 'mount it with ltfs' },
  { matches: isSwappedTar, what: 'a byte-swapped tar archive', next: 'pipe it through "dd conv=swab"' },
  { matches: (bytes) => has(bytes, 0, 'VOL1'), what: 'an ANSI label', next: ONE_FILE_ON },
  {
    matches: (bytes) => has(bytes, 0, 'HDR1', 'EOF1', 'EOV1'),
    what: "a file's ANSI label",
    next: 'the data lies between the labels; see "tapewire tape map"',
  },
  { matches: (bytes) => has(bytes, 0, EBCDIC_VOL1), what: 'an IBM label, in EBCDIC', next: ONE_FILE_ON },
  { matches: hasCpioMagic, what: 'a cpio archive', next: 'read it with "tapewire run cpio -i"' },
  { matches: isDump, what: 'a dump of a file system', next: 'read it with "tapewire run restore"' },
  {
    matches: (bytes) => has(bytes, 0, 'xFSdump0'),
    what: 'a dump of an XFS file system',
    next: 'read it with xfsrestore',
  },
  { matches: (bytes) => has(bytes, 12, 'BB02'), what: 'a Bacula or Bareos volume', next: 'read it with bextract' },
  { matches: (bytes) => has(bytes, 0, 'AMANDA: '), what: 'an Amanda header', next: 'read it with amrestore' },
];

/** Returns undefined for tar, and for unknown content. */
export function identifyForeign(bytes: Buffer): ForeignContent | undefined {
  return isGoodHeader(bytes) ? undefined : KINDS.find((kind) => kind.matches(bytes));
}
