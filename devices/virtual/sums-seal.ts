// The head of NAME.tap.sums. It tells whether the checksums still describe the image, or another program has written it.
import { fstatSync, futimesSync, readSync, writeSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { isCount, parseSideFile, sideFileText } from './side-file.js';

export const SEAL_BYTES = 128;
/** A time that is set through Node keeps only its microseconds. */
const SAME_TIME_MS = 0.01;

/** The image as we left it. */
export interface Seal {
  size: number;
  mtimeMs: number;
}

function writeHead(fd: number, content: object): void {
  writeSync(
    fd,
    `${sideFileText(content)
      .trim()
      .padEnd(SEAL_BYTES - 1)}\n`,
    0,
  );
}

/** Undefined if the writer died, or the seal is damaged. The checksums then count. */
export function readSeal(fd: number, path: string): Seal | undefined {
  const bytes = Buffer.alloc(SEAL_BYTES);
  readSync(fd, bytes, 0, SEAL_BYTES, 0);
  return attempt(() => parseSideFile<Seal>(bytes.toString(), path, { size: isCount, mtimeMs: Number.isFinite }));
}

export function breakSeal(fd: number): void {
  writeHead(fd, {});
}

/** The file gets the image's time as its own, by which a copy is known later. */
export function writeSeal(fd: number, imageFd: number): void {
  const { size, mtimeMs } = fstatSync(imageFd);
  writeHead(fd, { size, mtimeMs } satisfies Seal);
  futimesSync(fd, new Date(), mtimeMs / 1000);
}

/** Decay changes no time, an emulator changes the image's, and a copy such as `cp -r` changes those of both files. */
export function historySince(seal: Seal, fd: number, imageFd: number): 'untouched' | 'copied' | 'rewritten' {
  const image = fstatSync(imageFd);
  if (image.mtimeMs === seal.mtimeMs) return image.size <= seal.size ? 'untouched' : 'rewritten';
  const hasOwnTimeMoved = Math.abs(fstatSync(fd).mtimeMs - seal.mtimeMs) > SAME_TIME_MS;
  return hasOwnTimeMoved && image.size === seal.size ? 'copied' : 'rewritten';
}
