// The maps of sparse files: the header slots of GNU tar and of star, and the pax forms 0.0, 0.1 and 1.0.
import { badHeader, BLOCK, padded, readNumber, REAL_SIZE, writeNumber, type Field } from './block.js';
import type { Extent } from './member.js';
import { isOldStar } from './old-star.js';
import { paxNumber, type PaxRecords } from './pax.js';

const SLOT = 24;
const MAX_DIGITS = 20;

/** Where a block keeps its extents, and the byte that says whether another block follows. */
interface Slots {
  start: number;
  count: number;
  continuedAt: number;
}

const HEADER_SLOTS: Slots = { start: 386, count: 4, continuedAt: 482 };
const EXTENSION_SLOTS: Slots = { start: 0, count: 21, continuedAt: 504 };
const STAR_SLOTS: Slots = { start: 356, count: 4, continuedAt: 355 };
const STAR_REAL_SIZE: Field = [452, 12];
const STAR_PREFIX_AT = 345;
/** The access time and the change time, which only star keeps at the end of its header. */
const STAR_TIMES: Field = [476, 24];

const isContinued = (block: Buffer, { continuedAt }: Slots): boolean => block[continuedAt] !== 0;

/** Whether another block of GNU's map follows this one. */
export function mapContinues(block: Buffer, kind: 'header' | 'extension'): boolean {
  return isContinued(block, kind === 'header' ? HEADER_SLOTS : EXTENSION_SLOTS);
}

/** Adds a block's extents, and returns whether another block follows. */
function readSlots(block: Buffer, slots: Slots, extents: Extent[]): boolean {
  const { start, count } = slots;
  for (let at = start; at < start + count * SLOT && block[at + 12] !== 0; at += SLOT) {
    extents.push({
      offset: readNumber(block, [at, 12], 'sparse map'),
      length: readNumber(block, [at + 12, 12], 'sparse map'),
    });
  }
  return isContinued(block, slots);
}

/** Fills a block's slots with the extents from `first` on, and returns the number of the next. */
function fillSlots(block: Buffer, { start, count, continuedAt }: Slots, extents: Extent[], first: number): number {
  const next = first + count;
  for (const [slot, { offset, length }] of extents.slice(first, next).entries()) {
    writeNumber(block, [start + slot * SLOT, 12], offset);
    writeNumber(block, [start + slot * SLOT + 12, 12], length);
  }
  if (next < extents.length) block[continuedAt] = 1;
  return next;
}

/** Fills the header's slots, and returns the blocks that contain the rest. */
export function writeSlots(header: Buffer, extents: Extent[]): Buffer[] {
  const extensions: Buffer[] = [];
  let next = fillSlots(header, HEADER_SLOTS, extents, 0);
  while (next < extents.length) {
    const block = Buffer.alloc(BLOCK);
    next = fillSlots(block, EXTENSION_SLOTS, extents, next);
    extensions.push(block);
  }
  return extensions;
}

function isFromStar(header: Buffer): boolean {
  if (isOldStar(header)) return true;
  const [start, width] = STAR_TIMES;
  return /^([0-7].{10} ){2}$/s.test(header.toString('latin1', start, start + width));
}

/** Adds the header's extents, and returns whether another block follows. star may keep them all in such blocks. */
function readStarSlots(header: Buffer, extents: Extent[]): boolean {
  const hasSlots = header[STAR_PREFIX_AT] === 0 && header[STAR_SLOTS.start + 10] !== 0;
  return hasSlots ? readSlots(header, STAR_SLOTS, extents) : true;
}

interface SlotMap {
  extents: Extent[];
  /** The length of the file. */
  size: number;
  /** How much of the size in the header is taken by the map. */
  countedBytes: number;
}

/** Reads the map of GNU tar or star: the header's slots, and the blocks that follow it. */
export async function readSlotMap(header: Buffer, nextBlock: () => Promise<Buffer>): Promise<SlotMap> {
  const isStar = isFromStar(header);
  const extents: Extent[] = [];
  let blocks = 0;
  let more = isStar ? readStarSlots(header, extents) : readSlots(header, HEADER_SLOTS, extents);
  while (more) {
    more = readSlots(await nextBlock(), EXTENSION_SLOTS, extents);
    blocks++;
  }
  const size = readNumber(header, isStar ? STAR_REAL_SIZE : REAL_SIZE, 'size');
  return { extents, size, countedBytes: isStar ? blocks * BLOCK : 0 };
}

/** GNU tar takes a file's length from its last extent, so a hole at the end needs an empty one. */
export function withFinalExtent(extents: Extent[], size: number): Extent[] {
  const last = extents.at(-1);
  return last && last.offset + last.length === size ? extents : [...extents, { offset: size, length: 0 }];
}

function extentsFromNumbers(numbers: (string | Buffer)[]): Extent[] {
  if (numbers.length % 2) throw badHeader('its sparse map is malformed');
  const at = (i: number): number => paxNumber(numbers[i] ?? '', 'sparse map');
  return Array.from({ length: numbers.length / 2 }, (_, i) => ({ offset: at(2 * i), length: at(2 * i + 1) }));
}

/** The map of the forms 0.0 and 0.1. */
function extentsFromPax(records: PaxRecords): Extent[] {
  const map = records.find(([key]) => key === 'GNU.sparse.map')?.[1];
  if (map) return extentsFromNumbers(map.length > 0 ? map.toString('latin1').split(',') : []);
  return extentsFromNumbers(
    records.filter(([key]) => /^GNU\.sparse\.(offset|numbytes)$/.test(key)).map(([, value]) => value),
  );
}

/** The map of form 1.0, which goes in front of the data. */
export function encodeLeadingMap(extents: Extent[]): Buffer {
  const text = `${extents.length}\n${extents.map(({ offset, length }) => `${offset}\n${length}\n`).join('')}`;
  return Buffer.from(text.padEnd(padded(text.length), '\0'), 'latin1');
}

/**
 * Reads the map of form 1.0: a line with the count, then two per extent. `nextBlock` returns undefined after the data.
 */
async function readLeadingMap(nextBlock: () => Promise<Buffer | undefined>): Promise<Extent[]> {
  const lines: string[] = [];
  let unfinished = '';
  const linesWanted = (): number => (lines[0] === undefined ? 1 : 1 + 2 * paxNumber(lines[0], 'sparse map'));
  while (lines.length < linesWanted()) {
    const block = unfinished.length > MAX_DIGITS ? undefined : await nextBlock();
    if (!block) throw badHeader('its sparse map is malformed');
    const pieces = (unfinished + block.toString('latin1')).split('\n');
    unfinished = pieces.pop() ?? '';
    lines.push(...pieces);
  }
  return extentsFromNumbers(lines.slice(1, linesWanted()));
}

export function isPaxSparse(records: PaxRecords): boolean {
  return records.some(([key]) => key.startsWith('GNU.sparse.'));
}

/** The length of a pax sparse file, holes included. */
export function paxSparseSize(records: PaxRecords): number {
  const byKey = new Map(records);
  return paxNumber(byKey.get('GNU.sparse.realsize') ?? byKey.get('GNU.sparse.size') ?? '', 'sparse size');
}

/** Reads the map of any pax form. */
export async function readPaxMap(records: PaxRecords, nextBlock: () => Promise<Buffer | undefined>): Promise<Extent[]> {
  const major = String(new Map(records).get('GNU.sparse.major') ?? 0);
  if (major === '0') return extentsFromPax(records);
  if (major === '1') return readLeadingMap(nextBlock);
  throw badHeader(`its sparse form ${major} is unknown`);
}

export function checkExtents(extents: Extent[], size: number, stored: number): void {
  let end = 0;
  let mapped = 0;
  for (const { offset, length } of extents) {
    if (length > 0 && offset < end) throw badHeader('its sparse map is out of order');
    end = Math.max(end, offset + length);
    mapped += length;
  }
  if (end > size || mapped !== stored) throw badHeader('its sparse map does not match its size');
}
