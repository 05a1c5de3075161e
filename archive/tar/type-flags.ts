import type { MemberType } from './member.js';

/** The byte of a header that says what it stands for. */
export const FLAG = {
  file: '0',
  hardlink: '1',
  symlink: '2',
  characterDevice: '3',
  blockDevice: '4',
  directory: '5',
  fifo: '6',
  /** A file, as v7 marks it. */
  oldFile: '\0',
  contiguousFile: '7',
  // GNU's own.
  sparseFile: 'S',
  directoryWithListing: 'D',
  label: 'V',
  continuation: 'M',
  // Extension headers, which are not members. Their content describes the next member or, for a global header, all
  // later ones.
  longName: 'L',
  longLink: 'K',
  pax: 'x',
  solarisPax: 'X',
  paxGlobal: 'g',
} as const;

const WRITTEN_AS: Readonly<Record<MemberType, string>> = {
  file: FLAG.file,
  hardlink: FLAG.hardlink,
  symlink: FLAG.symlink,
  'character-device': FLAG.characterDevice,
  'block-device': FLAG.blockDevice,
  directory: FLAG.directory,
  fifo: FLAG.fifo,
  label: FLAG.label,
  continuation: FLAG.continuation,
  unknown: FLAG.file,
};

const READ_AS: Readonly<Record<string, MemberType>> = {
  [FLAG.file]: 'file',
  [FLAG.oldFile]: 'file',
  [FLAG.contiguousFile]: 'file',
  [FLAG.sparseFile]: 'file',
  [FLAG.hardlink]: 'hardlink',
  [FLAG.symlink]: 'symlink',
  [FLAG.characterDevice]: 'character-device',
  [FLAG.blockDevice]: 'block-device',
  [FLAG.directory]: 'directory',
  [FLAG.directoryWithListing]: 'directory',
  [FLAG.fifo]: 'fifo',
  [FLAG.label]: 'label',
  [FLAG.continuation]: 'continuation',
};

const EXTENSION_FLAGS: readonly string[] = [FLAG.longName, FLAG.longLink, FLAG.pax, FLAG.solarisPax, FLAG.paxGlobal];

/** Solaris, star and early GNU tars keep no file content under these flags, though they may have a file's name. */
const NO_CONTENT_FLAGS: readonly string[] = ['A', 'E', 'I', 'N'];

/** POSIX has a member of an unknown type restored as a plain file. */
export function mayStandForFile(unknownFlag: string): boolean {
  return !NO_CONTENT_FLAGS.includes(unknownFlag);
}

export function flagForType(type: MemberType): string {
  return WRITTEN_AS[type];
}

export function typeForFlag(flag: string): MemberType {
  return READ_AS[flag] ?? 'unknown';
}

export function isExtensionFlag(flag: string): boolean {
  return EXTENSION_FLAGS.includes(flag);
}
