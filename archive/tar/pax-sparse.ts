// Writes the three forms in which pax keeps a sparse file's map.
import type { Member } from './member.js';
import type { PaxSource } from './pax.js';
import { encodeLeadingMap, withFinalExtent } from './sparse.js';

export const SPARSE_VERSIONS = ['0.0', '0.1', '1.0'] as const;
export type SparseVersion = (typeof SPARSE_VERSIONS)[number];

/** Only form 1.0 puts its map in front of the data. */
export function leadingMapOf({ extents, size }: Member, version: SparseVersion): Buffer | undefined {
  return extents && version === '1.0' ? encodeLeadingMap(withFinalExtent(extents, size)) : undefined;
}

/** Whether the name is in a sparse record, and the header has a stand-in. Form 0.0 has no such record. */
export function hidesName({ extents }: Member, version: SparseVersion): boolean {
  return extents !== undefined && version !== '0.0';
}

export function sparseRecordsOf({ name, size, extents }: Member, version: SparseVersion): PaxSource {
  if (!extents) return [];
  if (version === '1.0') {
    return [
      ['GNU.sparse.major', 1],
      ['GNU.sparse.minor', 0],
      ['GNU.sparse.name', name],
      ['GNU.sparse.realsize', size],
    ];
  }
  const map = withFinalExtent(extents, size);
  const records: PaxSource = [
    ['GNU.sparse.size', size],
    ['GNU.sparse.numblocks', map.length],
  ];
  if (version === '0.1') {
    const numbers = map.map(({ offset, length }) => `${offset},${length}`).join();
    return [...records, ['GNU.sparse.name', name], ['GNU.sparse.map', numbers]];
  }
  for (const { offset, length } of map) records.push(['GNU.sparse.offset', offset], ['GNU.sparse.numbytes', length]);
  return records;
}
