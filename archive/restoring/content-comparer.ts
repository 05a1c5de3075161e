import { readSync } from 'node:fs';
import type { Reporter } from '../reporter.js';
import { findExtents } from '../system/file-calls.js';
import type { Extent, Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { eachChunk, zerosFor } from './file-content.js';

/** The parts of `all` that none of `covered` reaches. Both are in order. */
function* uncovered(all: Extent[], covered: Extent[]): Generator<Extent, void> {
  const covers = covered.filter(({ length }) => length > 0).values();
  let cover = covers.next().value;
  for (const { offset, length } of all) {
    const end = offset + length;
    let from = offset;
    while (from < end) {
      if (cover && cover.offset <= from) {
        const coverEnd = cover.offset + cover.length;
        from = Math.max(from, coverEnd);
        if (coverEnd <= end) cover = covers.next().value;
      } else {
        const to = Math.min(end, cover?.offset ?? end);
        yield { offset: from, length: to - from };
        from = to;
      }
    }
  }
}

/** Compares members' data with open files of the same size. */
export class ContentComparer {
  private scratch = Buffer.alloc(0);

  constructor(private readonly reporter: Reporter) {}

  async isSame(member: Member, reader: TarReader, fd: number): Promise<boolean> {
    const hasBytes = (bytes: Buffer, position: number): boolean => this.hasBytes(member.name, fd, bytes, position);
    if (!(await eachChunk(reader, member, hasBytes))) return false;
    if (!member.extents) return true;
    // Where both have a hole there is nothing to read.
    const onDisk = findExtents(fd, member.size) ?? [{ offset: 0, length: member.size }];
    for (const { offset, length } of uncovered(onDisk, member.extents)) {
      let position = offset;
      for await (const zeros of zerosFor(length, this.reporter)) {
        if (!hasBytes(zeros, position)) return false;
        position += zeros.length;
      }
    }
    return true;
  }

  private hasBytes(name: string, fd: number, bytes: Buffer, position: number): boolean {
    if (this.scratch.length < bytes.length) this.scratch = Buffer.allocUnsafe(bytes.length);
    const count = this.reporter.tryGet(name, 'cannot read', () =>
      readSync(fd, this.scratch, 0, bytes.length, position),
    );
    return bytes.equals(this.scratch.subarray(0, count ?? 0));
  }
}
