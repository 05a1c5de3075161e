// The current format. Format 2 is read in the same way: its indexes and runs only have fewer fields.
import { needlesFor } from '../records/entries.js';
import { fileHasSum, readLines } from '../records/line-file.js';
import type { Format } from './format.js';

export const SUFFIXES = { index: 'index.gz', snapshot: 'snapshot.gz', frames: 'frames.gz' };

const NO_INDEX = { bytes: 0, sha256: '' };

export const INDEXED: Format = {
  hasTags: true,
  isCurrent: true,
  snapshotSuffix: SUFFIXES.snapshot,
  needsScan: () => false,
  entries: ({ archive: { index = NO_INDEX }, pathOf }, texts) =>
    readLines(pathOf(SUFFIXES.index), index, texts && needlesFor(texts)),
  damagedIndex({ archive: { index = NO_INDEX, framing }, pathOf }) {
    if (!fileHasSum(pathOf(SUFFIXES.index), index)) return pathOf(SUFFIXES.index);
    return framing && !fileHasSum(pathOf(SUFFIXES.frames), framing.table) ? pathOf(SUFFIXES.frames) : undefined;
  },
  source: ({ archive }) => archive.source,
  isWholeWithoutLayout: () => Promise.resolve(false),
};
