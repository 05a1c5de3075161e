// The header of NAME.tap.sums. It shows whether the checksums still describe the image, or another program wrote it.
import { fstatSync, futimesSync, readSync, writeSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { isCount, parseSideFile, sideFileText } from './side-file.js';

export const HEADER_BYTES = 128;
/** A time that is set through Node keeps only its microseconds. */
const SAME_TIME_MS = 0.01;

/** The offsets between which another program may have written the image. */
export type UnverifiedRange = [from: number, to: number];

/** The image as we left it. A writer that died leaves neither size nor time. These keys are stored. */
export interface SumsHeader {
  size?: number;
  mtimeMs?: number;
  unsure?: UnverifiedRange | undefined;
}

function writeHeader(fd: number, header: SumsHeader): void {
  const text = sideFileText(header).trim();
  writeSync(fd, `${text.padEnd(HEADER_BYTES - 1)}\n`, 0);
}

/** A damaged header reads as an empty one, under which the checksums count. */
export function readHeader(fd: number, path: string): SumsHeader {
  const bytes = Buffer.alloc(HEADER_BYTES);
  readSync(fd, bytes, 0, HEADER_BYTES, 0);
  const parse = (): SumsHeader =>
    parseSideFile<SumsHeader>(bytes.toString(), path, {
      size: (value) => value === undefined || isCount(value),
      mtimeMs: (value) => value === undefined || Number.isFinite(value),
      unsure: (value) => value === undefined || (Array.isArray(value) && value.length === 2 && value.every(isCount)),
    });
  return attempt(parse) ?? {};
}

export function writeDirtyHeader(fd: number, unsure: UnverifiedRange | undefined): void {
  writeHeader(fd, { unsure });
}

/** Writes the header, and sets the file's mtime to the image's, by which a copy is recognised later. */
export function writeCleanHeader(fd: number, header: SumsHeader & { mtimeMs: number }): void {
  writeHeader(fd, header);
  futimesSync(fd, new Date(), header.mtimeMs / 1000);
}

/** Decay changes no time, an emulator changes the image's, and a copy such as `cp -r` changes those of both files. */
export function historySince(
  { size, mtimeMs }: SumsHeader,
  fd: number,
  imageFd: number,
): 'untouched' | 'copied' | 'copied shorter' | 'rewritten' {
  if (size === undefined || mtimeMs === undefined) return 'untouched';
  const image = fstatSync(imageFd);
  if (image.size > size) return 'rewritten';
  if (image.mtimeMs === mtimeMs) return 'untouched';
  if (Math.abs(fstatSync(fd).mtimeMs - mtimeMs) <= SAME_TIME_MS) return 'rewritten';
  return image.size === size ? 'copied' : 'copied shorter';
}
