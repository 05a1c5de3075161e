// The catalog's long lists are files of JSON lines, which are written and read in chunks, so that memory stays flat.
// Each chunk is a gzip member of its own, and `zcat` prints the whole. A member's length is stored in its date field,
// so that a reader can find the next without a gunzip stream.
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, fsyncSync, openSync, readSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { reasonOf } from '../../shared/system/errors.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { damagedCatalog, writingCatalog } from './catalog-errors.js';
import type { FileSum } from './run.js';

const CHUNK_CHARACTERS = 96 * KIB;
const GZIP_HEADER_BYTES = 10;
const LENGTH_AT = 4;
/** A single line may contain all of a folder's attributes. */
const MAX_CHUNK_BYTES = 256 * MIB;

export class LineWriter<Line> {
  private fd: number | undefined;
  private pending = '';
  private bytes = 0;
  private readonly hash = createHash('sha256');

  constructor(private readonly path: string) {
    this.fd = writingCatalog(path, () => openSync(path, 'w', 0o600));
  }

  add(line: Line): void {
    this.pending += `${JSON.stringify(line)}\n`;
    if (this.pending.length >= CHUNK_CHARACTERS) this.flush();
  }

  /** Returns once the file is on the disk. */
  finish(): FileSum {
    this.flush();
    this.writing(fsyncSync);
    this.close();
    return { bytes: this.bytes, sha256: this.hash.digest('hex') };
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private flush(): void {
    const chunk = gzipSync(this.pending, { level: 3 });
    this.pending = '';
    chunk.writeUInt32LE(chunk.length, LENGTH_AT);
    this.writing((fd) => writeFileSync(fd, chunk));
    this.hash.update(chunk);
    this.bytes += chunk.length;
  }

  private writing(action: (fd: number) => void): void {
    const { fd } = this;
    if (fd !== undefined) writingCatalog(this.path, () => action(fd));
  }
}

/** Opens the file for each chunk, so that a reader that stops early has nothing to close. */
function readChunk(path: string, offset: number, fileBytes: number): Buffer {
  const fd = openSync(path, 'r');
  try {
    if (fstatSync(fd).size !== fileBytes) throw new Error('it has the wrong size');
    const header = Buffer.alloc(GZIP_HEADER_BYTES);
    readSync(fd, header, 0, header.length, offset);
    const length = header.readUInt32LE(LENGTH_AT);
    if (length < header.length || length > fileBytes - offset) throw new Error(`it is damaged at byte ${offset}`);
    const chunk = Buffer.alloc(length);
    readSync(fd, chunk, 0, length, offset);
    return chunk;
  } finally {
    closeSync(fd);
  }
}

/** A text to look for. An expression must be global. */
export type Needle = string | RegExp;

function indexOf(text: string, needle: Needle, from: number): number {
  if (typeof needle === 'string') return text.indexOf(needle, from);
  needle.lastIndex = from;
  return needle.exec(text)?.index ?? -1;
}

function linesContaining(text: string, needles: Needle[]): string[] {
  const starts = new Set<number>();
  for (const needle of needles) {
    for (let at = indexOf(text, needle, 0); at >= 0; at = indexOf(text, needle, text.indexOf('\n', at) + 1)) {
      starts.add(text.lastIndexOf('\n', at) + 1);
    }
  }
  return [...starts].sort((a, b) => a - b).map((start) => text.slice(start, text.indexOf('\n', start)));
}

function decodeChunk<Line>(chunk: Buffer, needles: Needle[] | undefined): Line[] {
  const text = gunzipSync(chunk, { maxOutputLength: MAX_CHUNK_BYTES, chunkSize: 2 * CHUNK_CHARACTERS }).toString();
  if (text !== '' && !text.endsWith('\n')) throw new Error('a line has no end');
  const lines = needles ? linesContaining(text, needles).join(',') : text.slice(0, -1).replaceAll('\n', ',');
  return JSON.parse(`[${lines}]`) as Line[];
}

/** With `needles`, which must not be empty strings, only the lines that contain one are parsed. That is much faster. */
export function* readLines<Line>(path: string, { bytes }: FileSum, needles?: Needle[]): Generator<Line, undefined> {
  for (let offset = 0; offset < bytes;) {
    let lines: Line[];
    try {
      const chunk = readChunk(path, offset, bytes);
      lines = decodeChunk(chunk, needles);
      offset += chunk.length;
    } catch (error) {
      throw damagedCatalog(path, reasonOf(error));
    }
    yield* lines;
  }
}

/** Returns false for a file that is missing, unreadable or changed. */
export function fileHasSum(path: string, { sha256 }: FileSum): boolean {
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafeSlow(MIB);
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    for (let count = readSync(fd, buffer); count > 0; count = readSync(fd, buffer)) {
      hash.update(buffer.subarray(0, count));
    }
    return hash.digest('hex') === sha256;
  } catch {
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
