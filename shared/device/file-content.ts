// What a tape file contains, judged by its first and last bytes alone. A server has no reader of archives.
import { BACKUP_LABEL, startsBackup } from './backup-label.js';

/** What the label of a backup's file says. A run's index is the last of its files, and does not count its parts. */
export interface BackupPart {
  plan: string;
  run: string;
  level: number;
  part: number | 'index';
  parts: number | undefined;
}

export interface FileContent {
  kind: 'backup' | 'tar' | 'dump' | 'cpio' | 'compressed' | 'data';
  label?: string | undefined;
  /** When the file was begun, if it says so itself. */
  date?: string | undefined;
  backup?: BackupPart;
}

const BLOCK = 512;
const TAR = { mtime: 136, checksum: 148, type: 156 };
const DUMP = { block: 1024, date: 4, magic: 24, label: 676, folder: 696, magicValue: 60012, endType: 5 };
const CPIO_MAGIC = /^(07070[127]|\xc7\x71|\x71\xc7)/;
/** These are gzip, zstd, xz, bzip2, lz4 in its two formats, lzip, lzop and compress. */
const COMPRESSED_MAGIC = /^(1f8b08|28b52ffd|fd377a585a00|425a68|04224d18|02214c18|4c5a4950|894c5a4f|1f9d)/;
const MAX_LABEL_LENGTH = 200;
const ZEROS = Buffer.alloc(BLOCK);

const textAt = (bytes: Buffer, at: number, length: number): string =>
  bytes.toString('utf8', at, at + length).replace(/\0.*/s, '');

const octalAt = (bytes: Buffer, at: number, length: number): number => parseInt(textAt(bytes, at, length), 8);

const dateOf = (seconds: number): string | undefined =>
  seconds > 0 ? new Date(seconds * 1000).toISOString() : undefined;

/** The checksum is the test, because labels and continuations have no magic. */
function isTarHeader(bytes: Buffer): boolean {
  if (bytes.length < BLOCK) return false;
  const header = Buffer.from(bytes.subarray(0, BLOCK)).fill(' ', TAR.checksum, TAR.type);
  return header.reduce((sum, byte) => sum + byte, 0) === octalAt(bytes, TAR.checksum, 8);
}

function isDumpHeader(bytes: Buffer): boolean {
  return bytes.length >= DUMP.block && bytes.readUInt32LE(DUMP.magic) === DUMP.magicValue;
}

function tarLabel(start: Buffer): string | undefined {
  const type = textAt(start, TAR.type, 1);
  if (type === 'V') return textAt(start, 0, 100);
  return type === 'g' ? / GNU\.volume\.label=(.*)\n/.exec(start.toString())?.[1] : undefined;
}

function backupContent(label: string): FileContent {
  const [, plan = '', run = '', level, part, parts] = new RegExp(BACKUP_LABEL).exec(label) ?? [];
  const date = run.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)/, '$1-$2-$3T$4:$5:');
  const place =
    part === undefined ? { part: 'index' as const, parts: undefined } : { part: Number(part), parts: Number(parts) };
  return { kind: 'backup', label, date, backup: { plan, run, level: Number(level), ...place } };
}

function tarContent(start: Buffer): FileContent {
  const label = tarLabel(start)?.slice(0, MAX_LABEL_LENGTH);
  if (label === undefined) return { kind: 'tar' };
  return startsBackup(start)
    ? backupContent(label)
    : { kind: 'tar', label, date: dateOf(octalAt(start, TAR.mtime, 12)) };
}

function dumpContent(start: Buffer): FileContent {
  const label = textAt(start, DUMP.label, 16);
  return {
    kind: 'dump',
    label: label === 'none' ? textAt(start, DUMP.folder, 64) : label,
    date: dateOf(start.readUInt32LE(DUMP.date)),
  };
}

export function contentStartingWith(start: Buffer): FileContent {
  if (isTarHeader(start)) return tarContent(start);
  if (isDumpHeader(start)) return dumpContent(start);
  if (CPIO_MAGIC.test(start.toString('latin1', 0, 6))) return { kind: 'cpio' };
  return { kind: COMPRESSED_MAGIC.test(start.toString('hex', 0, 6)) ? 'compressed' : 'data' };
}

/** The last record of every tar archive does. */
export function endsInZeroBlock(bytes: Uint8Array): boolean {
  const length = Math.min(BLOCK, bytes.length);
  return ZEROS.compare(bytes, bytes.length - length, bytes.length, 0, length) === 0;
}

/** Returns undefined unless the last thing before the padding is the seal of a backup. */
export function problemsInSeal(end: Buffer): number | undefined {
  const at = end.lastIndexOf(' comment=tapewire seal ');
  if (at < 0) return undefined;
  const [text = '', problems] = /^.* problems (\d+)\n/.exec(end.toString('latin1', at, at + BLOCK)) ?? [];
  const isLast = problems !== undefined && end.subarray(at + text.length).every((byte) => byte === 0);
  return isLast ? Number(problems) : undefined;
}

/** How many bytes before its padding show the end of any archive. */
export const END_SEARCH_BYTES = 1024;

/** Whether these last bytes are the end of such an archive. The result is undefined for a kind that marks no end. */
export function endsArchive(kind: FileContent['kind'], end: Buffer): boolean | undefined {
  if (kind === 'tar') return endsInZeroBlock(end);
  if (kind === 'backup') return endsInZeroBlock(end) && problemsInSeal(end) !== undefined;
  if (kind === 'cpio') return end.includes('TRAILER!!!\0');
  if (kind !== 'dump') return undefined;
  const last = end.subarray(-DUMP.block);
  return isDumpHeader(last) && last.readUInt32LE(0) === DUMP.endType;
}
