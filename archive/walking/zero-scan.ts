// Finds a file's holes by reading it, for file systems that cannot say where they are.
import { fstatSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Reporter } from '../reporter.js';
import { quickCalls } from '../system/quick-calls.js';
import { BLOCK } from '../tar/block.js';
import type { Extent } from '../tar/member.js';

/** Keeps the map within what a header may take in every form. Later zeros are stored as data. */
const MAX_EXTENTS = 500_000;

function addData(extents: Extent[], offset: number, length: number): void {
  const last = extents.at(-1);
  if (last && (last.offset + last.length === offset || extents.length === MAX_EXTENTS)) {
    last.length = offset + length - last.offset;
  } else {
    extents.push({ offset, length });
  }
}

function addBlocks(extents: Extent[], bytes: Buffer, position: number, zeros: Buffer): void {
  if (zeros.compare(bytes, 0, bytes.length, 0, bytes.length) === 0) return;
  for (let at = 0; at < bytes.length; at += BLOCK) {
    const length = Math.min(BLOCK, bytes.length - at);
    if (zeros.compare(bytes, at, at + length, 0, length) !== 0) addData(extents, position + at, length);
  }
}

/** Returns false if the file ends or fails before the buffer is full. */
function readFully(fd: number, buffer: Buffer, position: number): boolean {
  for (let at = 0; at < buffer.length;) {
    const count = attempt(() => quickCalls().read(fd, buffer.subarray(at), position + at));
    if (!count) return false;
    at += count;
  }
  return true;
}

/**
 * Returns the blocks that are not all zeros, or undefined if the file is to be stored whole. That includes a file that
 * cannot be read to its end, which the copying then reports.
 */
export async function scanForExtents(fd: number, size: number, reporter: Reporter): Promise<Extent[] | undefined> {
  // As in GNU tar, a file that takes its full room on the disk is not read twice.
  const blocks = attempt(() => fstatSync(fd).blocks) ?? Infinity;
  if (blocks * BLOCK >= size) return undefined;
  const zeros = Buffer.alloc(Math.min(size, MIB));
  const buffer = Buffer.allocUnsafe(zeros.length);
  const extents: Extent[] = [];
  for (let position = 0; position < size; position += buffer.length) {
    await reporter.yieldIfDue();
    const bytes = buffer.subarray(0, size - position);
    if (!readFully(fd, bytes, position)) return undefined;
    addBlocks(extents, bytes, position, zeros);
  }
  return extents[0]?.length === size ? undefined : extents;
}
