// What stands at the start of a volume, in GNU tar's forms: a label, and which member goes on here.
import { usageError } from '../../shared/system/errors.js';
import { decodeName, encodeName } from '../../shared/text/names.js';
import {
  BLOCK,
  hasGoodChecksum,
  LINK,
  NAME,
  padded,
  readNumber,
  readText,
  SIZE,
  typeFlagOf,
  writeChecksum,
} from './block.js';
import { decodeHeader } from './decode-header.js';
import { encodeGlobalHeader, encodeHeader } from './encode-header.js';
import { bareMember, type ArchiveFormat } from './member.js';
import { decodePax, paxNumber } from './pax.js';

/** The part of a member's data that a volume starts with. */
export interface Continuation {
  name: string;
  /** Bytes on this volume and later ones. */
  left: number;
  /** Bytes on earlier volumes. */
  offset: number;
}

/** Our addition, in a field that GNU tar ignores. It ties a volume to the bytes of all those before it. */
export interface VolumeStamp {
  volume: number;
  /** CRC-32 of the archive so far, without volume headers. */
  after: number;
}

export interface VolumeHeader {
  label?: string | undefined;
  continuation?: Continuation | undefined;
  stamp?: VolumeStamp | undefined;
}

const MARK = [500, 12] as const;
const VOLUME_SUFFIX = / Volume \d+$/;
/** A pax volume header is a few short records and one name. */
const MAX_GLOBAL_BYTES = 64 * BLOCK;

export function volumeLabel(label: string, volume: number): string {
  return `${label} Volume ${volume}`;
}

export function withoutVolumeNumber(label: string): string {
  return label.replace(VOLUME_SUFFIX, '');
}

export function checkLabel(label: string, multiVolume: boolean): void {
  const most = NAME[1] - 1 - (multiVolume ? volumeLabel('', 99999).length : 0);
  if (label === '' || label.includes('\0') || encodeName(label).length > most)
    throw usageError(`a label takes 1 to ${most} bytes of text; choose another`);
}

const encodeStamp = (stamp: VolumeStamp | undefined): string =>
  stamp ? `tapewire volume ${stamp.volume} after ${stamp.after}` : '';

function decodeStamp(text: string): VolumeStamp | undefined {
  const match = /^tapewire volume (\d+) after (\d+)$/.exec(text);
  return match ? { volume: Number(match[1]), after: Number(match[2]) } : undefined;
}

/**
 * Puts a random mark in the unused end of an archive's first header. It tells a reader to expect stamps, and makes
 * those of each run differ.
 */
export function markAsOurs(firstBlock: Buffer): void {
  if (!hasGoodChecksum(firstBlock)) return;
  firstBlock.write(`tw${Math.random().toString(16).slice(2, 12).padEnd(10, '0')}`, MARK[0]);
  writeChecksum(firstBlock);
}

export function isMarkedAsOurs(firstBlock: Buffer): boolean {
  return hasGoodChecksum(firstBlock) && /^tw[\da-f]{10}$/.test(readText(firstBlock, MARK));
}

export function encodeVolumeHeader({ label, continuation, stamp }: VolumeHeader, format: ArchiveFormat): Buffer {
  const parts: Buffer[] = [];
  if (format === 'pax') {
    const records: Parameters<typeof encodeGlobalHeader>[0] = label === undefined ? [] : [['GNU.volume.label', label]];
    if (stamp) records.push(['comment', encodeStamp(stamp)]);
    if (continuation) {
      const { name, left, offset } = continuation;
      records.push(['GNU.volume.filename', name], ['GNU.volume.size', left], ['GNU.volume.offset', offset]);
      // GNU tar skips one member here. Any other tar takes it for a file that holds the rest.
      parts.push(...encodeHeader({ ...bareMember('GNUFileParts/part', 'file', left), mode: 0o644 }, 'pax'));
    }
    return Buffer.concat(records.length > 0 ? [...encodeGlobalHeader(records), ...parts] : []);
  }
  if (label !== undefined)
    parts.push(...encodeHeader({ ...bareMember(label, 'label'), mtime: BigInt(Date.now()) * 1_000_000n }, 'gnu'));
  if (continuation) {
    const { name, left, offset } = continuation;
    parts.push(
      ...encodeHeader(
        { ...bareMember(name, 'continuation', left), continuedAt: offset, linkTarget: encodeStamp(stamp) },
        'gnu',
      ),
    );
  }
  return Buffer.concat(parts);
}

/** `peek` gives the first `size` bytes of the volume, or all that it has. Gives the header and the bytes that it takes. */
export async function decodeVolumeHeader(
  peek: (size: number) => Promise<Buffer>,
): Promise<VolumeHeader & { length: number }> {
  const header: VolumeHeader & { length: number } = { length: 0 };
  const take = async (flags: string): Promise<Buffer | undefined> => {
    const block = (await peek(header.length + BLOCK)).subarray(header.length);
    if (!hasGoodChecksum(block) || !flags.includes(typeFlagOf(block))) return undefined;
    header.length += BLOCK;
    return block;
  };
  const global = await take('g');
  if (global) {
    const size = readNumber(global, SIZE, 'size');
    const records = new Map(size <= MAX_GLOBAL_BYTES ? decodePax((await peek(BLOCK + size)).subarray(BLOCK)) : []);
    const [label, name] = [records.get('GNU.volume.label'), records.get('GNU.volume.filename')];
    if (!label && !name) return { length: 0 };
    header.length += padded(size);
    header.label = label && decodeName(label);
    header.stamp = decodeStamp(String(records.get('comment')));
    if (!name) return header;
    const number = (key: string): number => paxNumber(records.get(key) ?? '', key);
    header.continuation = {
      name: decodeName(name),
      left: number('GNU.volume.size'),
      offset: number('GNU.volume.offset'),
    };
    const extended = await take('x');
    if (extended) header.length += padded(Math.min(readNumber(extended, SIZE, 'size'), MAX_GLOBAL_BYTES));
    await take('0\0');
    return header;
  }
  const label = await take('V');
  header.label = label && readText(label, NAME);
  const continued = await take('M');
  if (!continued) return header;
  const { name, size, continuedAt = 0 } = decodeHeader(continued);
  return {
    ...header,
    continuation: { name, left: size, offset: continuedAt },
    stamp: decodeStamp(readText(continued, LINK)),
  };
}
