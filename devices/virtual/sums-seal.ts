// The head of NAME.tap.sums. It tells whether the checksums still describe the image, or another program has written it.
import { fstatSync, futimesSync, readSync, writeSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { isCount, parseSideFile, sideFileText } from './side-file.js';

export const SEAL_BYTES = 128;
/** A time that is set through Node keeps only its microseconds. */
const SAME_TIME_MS = 0.01;

/** From and up to which offset another program may have written the image. */
export type Unsure = [from: number, to: number];

/** The image as we left it. A writer that died leaves neither size nor time. */
export interface Seal {
  size?: number;
  mtimeMs?: number;
  unsure?: Unsure | undefined;
}

function writeHead(fd: number, seal: Seal): void {
  const text = sideFileText(seal).trim();
  writeSync(fd, `${text.padEnd(SEAL_BYTES - 1)}\n`, 0);
}

/** A damaged seal is an empty one, under which the checksums count. */
export function readSeal(fd: number, path: string): Seal {
  const bytes = Buffer.alloc(SEAL_BYTES);
  readSync(fd, bytes, 0, SEAL_BYTES, 0);
  const parse = (): Seal =>
    parseSideFile<Seal>(bytes.toString(), path, {
      size: (value) => value === undefined || isCount(value),
      mtimeMs: (value) => value === undefined || Number.isFinite(value),
      unsure: (value) => value === undefined || (Array.isArray(value) && value.length === 2 && value.every(isCount)),
    });
  return attempt(parse) ?? {};
}

export function breakSeal(fd: number, unsure: Unsure | undefined): void {
  writeHead(fd, { unsure });
}

/** The file gets the image's time as its own, by which a copy is known later. */
export function writeSeal(fd: number, seal: Seal & { mtimeMs: number }): void {
  writeHead(fd, seal);
  futimesSync(fd, new Date(), seal.mtimeMs / 1000);
}

/** Decay changes no time, an emulator changes the image's, and a copy such as `cp -r` changes those of both files. */
export function historySince(
  { size, mtimeMs }: Seal,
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
