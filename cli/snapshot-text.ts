import { FIELD_RANGES, type Snapshot } from '../archive/incremental/snapshot.js';
import { encodePaxTime } from '../archive/tar/pax.js';
import { counted } from '../shared/text/counted.js';
import { quotedName } from '../shared/text/quoting.js';
import { formatDate } from './dates.js';
import { json } from './json.js';

export function snapshotLines({ format, time, folders }: Snapshot): string[] {
  const when = (nanoseconds: bigint): string =>
    `${formatDate(Number(nanoseconds / 1_000_000n), 'second')} (@${encodePaxTime(nanoseconds)})`;
  return [
    `format ${format}, taken ${when(time)}, ${counted(folders.length, 'folder')}`,
    ...folders.flatMap(({ name, nfs, mtime, device, inode, listing = [] }) => {
      const details = [`dev ${device}`, `inode ${inode}`];
      if (nfs) details.push('NFS');
      if (format > 0) details.push(`modified ${when(mtime)}`);
      const entries = listing.map((entry) => `  ${entry[0]} ${quotedName(entry.slice(1))}`);
      return [`${quotedName(name)}: ${details.join(', ')}`, ...entries];
    }),
  ];
}

/** Times are seconds with a fraction. They and the 64-bit numbers are strings, which JSON readers cannot round. */
export function snapshotJson({ format, time, folders }: Snapshot): string[] {
  return json({
    format,
    time: encodePaxTime(time),
    folders: folders.map((folder) => ({ ...folder, mtime: format > 0 ? encodePaxTime(folder.mtime) : undefined })),
  });
}

export function fieldRangeLines(): string[] {
  const ranges = Object.entries(FIELD_RANGES).map(
    ([field, [least, most]]) => `   ${field.padEnd(15)} => [ ${least}, ${most} ],`,
  );
  return ['The snapshot file field ranges are', `   (${'field name'.padEnd(15)} => [ min, max ]):`, '', ...ranges];
}
