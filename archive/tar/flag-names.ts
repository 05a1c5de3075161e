// The flags that chattr sets, under the names that bsdtar and star give them in a pax header.

export const FLAGS_RECORD = 'SCHILY.fflags';

/** The other bits are the file system's own, such as the one for extents. */
const BITS = {
  secdel: 0x1,
  undel: 0x2,
  compress: 0x4,
  sync: 0x8,
  schg: 0x10,
  sappnd: 0x20,
  nodump: 0x40,
  noatime: 0x80,
  'journal-data': 0x4000,
  notail: 0x8000,
  dirsync: 0x10000,
  topdir: 0x20000,
  nocow: 0x800000,
  projinherit: 0x20000000,
};

export const STORED_FLAGS = Object.values(BITS).reduce((all, bit) => all | bit);
/** Immutable and append-only. These flags forbid every other step of a restore, so they are set last. */
export const PROTECTING_FLAGS = BITS.schg | BITS.sappnd;
/** Puts what is made in a folder under that folder's quota. */
export const PROJECT_FLAG = BITS.projinherit;

export function flagsText(flags: number): string {
  const set = Object.entries(BITS).filter(([, bit]) => flags & bit);
  return set.map(([name]) => name).join();
}

/** Returns undefined if the text names no flag that Linux has. */
export function parseFlags(text: string): number | undefined {
  const names = text.split(/[, ]+/);
  return (
    Object.entries(BITS).reduce((flags, [name, bit]) => (names.includes(name) ? flags | bit : flags), 0) || undefined
  );
}
