// The maps of sparse files: GNU's header slots, and the pax forms 0.0, 0.1 and 1.0.
import { badHeader, BLOCK, padded, readNumber, writeNumber } from './block.js';
import type { Extent } from './member.js';
import { paxNumber, type PaxRecords } from './pax.js';

const SLOT = 24;

/** Where a block keeps its extents. The byte after the last slot says that another block follows. */
export interface Slots {
  start: number;
  count: number;
}

export const HEADER_SLOTS: Slots = { start: 386, count: 4 };
export const EXTENSION_SLOTS: Slots = { start: 0, count: 21 };

/** Adds a block's extents, and says whether another block follows. */
export function readSlots(block: Buffer, { start, count }: Slots, extents: Extent[]): boolean {
  for (let at = start; at < start + count * SLOT && block[at + 12] !== 0; at += SLOT) {
    extents.push({
      offset: readNumber(block, [at, 12], 'sparse map'),
      length: readNumber(block, [at + 12, 12], 'sparse map'),
    });
  }
  return block[start + count * SLOT] !== 0;
}

/** Fills the header's slots, and gives the blocks that hold the rest. */
export function writeSlots(header: Buffer, extents: Extent[]): Buffer[] {
  const extensions: Buffer[] = [];
  for (let next = 0, block = header, slots = HEADER_SLOTS; ; slots = EXTENSION_SLOTS) {
    for (const [i, { offset, length }] of extents.slice(next, (next += slots.count)).entries()) {
      writeNumber(block, [slots.start + i * SLOT, 12], offset);
      writeNumber(block, [slots.start + i * SLOT + 12, 12], length);
    }
    if (next >= extents.length) return extensions;
    block[slots.start + slots.count * SLOT] = 1;
    extensions.push((block = Buffer.alloc(BLOCK)));
  }
}

/** GNU tar takes a file's length from its last extent, so a hole at the end needs an empty one. */
export function withFinalExtent(extents: Extent[], size: number): Extent[] {
  const last = extents.at(-1);
  return last && last.offset + last.length === size ? extents : [...extents, { offset: size, length: 0 }];
}

export function extentsFromNumbers(numbers: (string | Buffer)[]): Extent[] {
  if (numbers.length % 2) throw badHeader('its sparse map is malformed');
  const at = (i: number): number => paxNumber(numbers[i]!, 'sparse map');
  return Array.from({ length: numbers.length / 2 }, (_, i) => ({ offset: at(2 * i), length: at(2 * i + 1) }));
}

/** The map of the forms 0.0 and 0.1. */
export function extentsFromPax(records: PaxRecords): Extent[] {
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

export function checkExtents(extents: Extent[], size: number, stored: number): void {
  let end = 0;
  for (const { offset, length } of extents) {
    if (length > 0 && offset < end) throw badHeader('its sparse map is out of order');
    end = Math.max(end, offset + length);
    stored -= length;
  }
  if (end > size || stored !== 0) throw badHeader('its sparse map does not match its size');
}
