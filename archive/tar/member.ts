export type ArchiveFormat = 'gnu' | 'pax' | 'ustar' | 'v7';

export type MemberType =
  | 'file'
  | 'directory'
  | 'symlink'
  | 'hardlink'
  | 'character-device'
  | 'block-device'
  | 'fifo'
  | 'label'
  | 'continuation'
  | 'unknown';

/** A range of a sparse file that contains data. */
export interface Extent {
  offset: number;
  length: number;
}

/** What a header says about one member. */
export interface Member {
  /** A byte that is not UTF-8 stands as U+DC00 plus the byte; `nameToBytes` returns the exact name. */
  name: string;
  type: MemberType;
  /** The length of the file, holes included. */
  size: number;
  mode: number;
  uid: number;
  gid: number;
  user: string;
  group: string;
  /** Nanoseconds since 1970. */
  mtime: bigint;
  /** The target of a symbolic or hard link. */
  linkTarget?: string | undefined;
  device?: { major: number; minor: number } | undefined;
  xattrs?: Map<string, Buffer> | undefined;
  /** POSIX ACLs in the text form of GNU tar, bsdtar and star. `xattrs` may contain them too, as Linux keeps them. */
  acls?: { access?: string | undefined; default?: string | undefined } | undefined;
  /** The label as `tar --selinux` stores it. `xattrs` may contain it too. */
  selinuxLabel?: string | undefined;
  /** The flags that chattr sets, as Linux numbers them. Only a backup stores them. */
  flags?: number | undefined;
  /** Set for a file with holes. */
  extents?: Extent[] | undefined;
  /** For a folder in an incremental archive: GNU's entries, each a code letter and a name. */
  listing?: string[] | undefined;
  /** For a continuation: how much of the file lies on earlier volumes. */
  continuedAt?: number | undefined;
}

export const NANOSECONDS = 1_000_000_000n;

/** A time, where a bigint counts nanoseconds since 1970. */
export type Timestamp = Date | bigint;

export function nanosecondsOf(timestamp: Timestamp | undefined): bigint | undefined {
  return typeof timestamp === 'object' ? BigInt(timestamp.getTime()) * 1_000_000n : timestamp;
}

/** Whole seconds, rounded down also before 1970, and the nanoseconds after them. */
export function splitTime(time: bigint): [seconds: bigint, nanoseconds: bigint] {
  const nanoseconds = ((time % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
  return [(time - nanoseconds) / NANOSECONDS, nanoseconds];
}

/** Returns a file's time for comparison with an archived one: in whole seconds, if that has no fraction. */
export function toPrecisionOf(archived: bigint, time: bigint): bigint {
  if (archived % NANOSECONDS !== 0n) return time;
  const [seconds] = splitTime(time);
  return seconds * NANOSECONDS;
}

/** GNU tar shows volume headers whichever members are asked for. */
export function isVolumeHeader({ type }: Member): boolean {
  return type === 'label' || type === 'continuation';
}

export function bareMember(name: string, type: MemberType, size = 0): Member {
  return { name, type, size, mode: 0, uid: 0, gid: 0, user: '', group: '', mtime: 0n };
}

/** The bytes of file data that the archive contains. */
export function dataSize({ extents, size }: Member): number {
  return extents ? extents.reduce((sum, { length }) => sum + length, 0) : size;
}
