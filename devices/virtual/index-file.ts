// NAME.tap.index: a cache, which is used only if it is whole and describes exactly this image, and else is rebuilt.
import { closeSync, constants, fstatSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { endianness } from 'node:os';
import { openPrivate } from '../../shared/system/private-file.js';
import { TapeIndex, type Damage, type Place } from './tape-index.js';

const FORMAT_VERSION = 1;
/** A shorter tape is scanned in less time than a file is worth. */
const ITEMS_WORTH_AN_INDEX = 256;

interface Header {
  version: number;
  image: string;
  end: Place;
  /** The first damage, and the rest. An index that has only the first may take two places for one. */
  damage?: Damage | undefined;
  laterDamage?: Damage[] | undefined;
}

export const indexPathOf = (image: string): string => `${image}.index`;

/** Any write changes the ctime, and no program can set it back. */
function fingerprint(fd: number): string {
  const { ino, size, mtimeNs, ctimeNs } = fstatSync(fd, { bigint: true });
  return [ino, size, mtimeNs, ctimeNs, endianness()].join(' ');
}

/** FNV-1a over words: loading node:crypto would cost more than the rest of an open. */
function checksum(header: string, table: Float64Array): string {
  let hash = 0x811c9dc5;
  for (let i = 0; i < header.length; i++) hash = Math.imul(hash ^ header.charCodeAt(i), 0x01000193);
  const words = new Int32Array(table.buffer, table.byteOffset, table.length * 2);
  for (const word of words) hash = Math.imul(hash ^ word, 0x01000193) ^ (hash >>> 15);
  return (hash >>> 0).toString(16).padStart(8, '0');
}

export function loadIndex(image: string, fd: number): TapeIndex | undefined {
  try {
    const bytes = readFileSync(indexPathOf(image));
    const lineEnd = bytes.indexOf('\n');
    const text = bytes.toString('latin1', 9, lineEnd);
    const header = JSON.parse(text) as Header;
    if (header.version !== FORMAT_VERSION || header.image !== fingerprint(fd)) return undefined;
    if (header.damage && !header.laterDamage) return undefined;
    const damage = header.damage ? [header.damage, ...(header.laterDamage ?? [])] : [];
    const table = new Float64Array(new Uint8Array(bytes.subarray(lineEnd + 1)).buffer);
    return checksum(text, table) === bytes.toString('latin1', 0, 8)
      ? new TapeIndex(table, header.end, damage)
      : undefined;
  } catch {
    return undefined;
  }
}

export function dropIndex(image: string): void {
  try {
    rmSync(indexPathOf(image), { force: true });
  } catch {
    // A stale index that stays is noticed by its fingerprint.
  }
}

/** The caller has the image locked. On a full or read-only disk no index is saved. */
export function saveIndex(image: string, fd: number, index: TapeIndex): void {
  if (index.end.item < ITEMS_WORTH_AN_INDEX) return dropIndex(image);
  const { table, end } = index;
  const [damage, ...laterDamage] = index.damage;
  const header: Header = { version: FORMAT_VERSION, image: fingerprint(fd), end, damage };
  const text = JSON.stringify(damage ? { ...header, laterDamage } : header);
  const draft = `${indexPathOf(image)}.tmp`;
  try {
    const rows = Buffer.from(table.buffer, table.byteOffset, table.byteLength);
    const draftFd = openPrivate(draft, constants.O_WRONLY | constants.O_TRUNC, image);
    try {
      writeFileSync(draftFd, Buffer.concat([Buffer.from(`${checksum(text, table)} ${text}\n`), rows]));
    } finally {
      closeSync(draftFd);
    }
    renameSync(draft, indexPathOf(image));
  } catch {
    try {
      rmSync(draft, { force: true });
    } catch {
      // The draft is overwritten next time.
    }
  }
}
