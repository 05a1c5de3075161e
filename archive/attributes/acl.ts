// POSIX ACLs, between the text that archives contain and the bytes that Linux keeps in an extended attribute.
import { TapeError } from '../../shared/system/errors.js';
import { unquotedName } from '../../shared/text/quoting.js';
import type { Owners } from '../system/accounts.js';

const VERSION = 2;
const VERSION_BYTES = 4;
const ENTRY_BYTES = 8;
const NO_ID = 0xffffffff;
/** In the order in which Linux wants the entries. */
export const TAG = { owner: 0x01, user: 0x02, owningGroup: 0x04, group: 0x08, mask: 0x10, other: 0x20 };
const WORDS = new Map([
  [TAG.owner, 'user'],
  [TAG.user, 'user'],
  [TAG.owningGroup, 'group'],
  [TAG.group, 'group'],
  [TAG.mask, 'mask'],
  [TAG.other, 'other'],
]);
const UNNAMED_TAGS: Record<string, number> = { u: TAG.owner, g: TAG.owningGroup, m: TAG.mask, o: TAG.other };
/** bsdtar and star add the id as a fourth field, and Solaris leaves the empty second one out of a mask. */
const TEXT_ENTRY = /^(?:d(?:efault)?:)?(u(?:ser)?|g(?:roup)?|m(?:ask)?|o(?:ther)?):(?:([^:]*):)?([rwx-]+)(?::(\d+))?$/;

export interface AclEntry {
  tag: number;
  rights: number;
  id: number;
}

function accountsFor(tag: number, owners: Owners | undefined): Owners['users'] | undefined {
  return tag === TAG.user ? owners?.users : owners?.groups;
}

function isNamed(tag: number): boolean {
  return tag === TAG.user || tag === TAG.group;
}

export function decodeAcl(bytes: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = VERSION_BYTES; at + ENTRY_BYTES <= bytes.length; at += ENTRY_BYTES) {
    entries.push({ tag: bytes.readUInt16LE(at), rights: bytes.readUInt16LE(at + 2), id: bytes.readUInt32LE(at + 4) });
  }
  return entries;
}

export function encodeAcl(entries: AclEntry[]): Buffer {
  const bytes = Buffer.alloc(VERSION_BYTES + entries.length * ENTRY_BYTES);
  bytes.writeUInt32LE(VERSION);
  const inOrder = entries.toSorted((a, b) => a.tag - b.tag || a.id - b.id);
  for (const [index, { tag, rights, id }] of inOrder.entries()) {
    const at = VERSION_BYTES + index * ENTRY_BYTES;
    bytes.writeUInt16LE(tag, at);
    bytes.writeUInt16LE(rights, at + 2);
    bytes.writeUInt32LE(id, at + 4);
  }
  return bytes;
}

/** Formats an ACL as GNU tar does. Without `owners`, users and groups appear as numbers. */
export function aclText(entries: AclEntry[], owners: Owners | undefined): string {
  const lineOf = ({ tag, rights, id }: AclEntry): string => {
    const name = isNamed(tag) ? accountsFor(tag, owners)?.nameOf(id) || String(id) : '';
    const escaped = name.replace(/[\\:, \t\n#]/g, (sign) => `\\${sign.charCodeAt(0).toString(8).padStart(3, '0')}`);
    const letters = [...'rwx'].map((letter, index) => (rights & (4 >> index) ? letter : '-')).join('');
    return `${WORDS.get(tag)}:${escaped}:${letters}\n`;
  };
  return entries.map(lineOf).join('');
}

/** The name takes precedence over the stored number, as for a file's owner, unless `byNumber` is set. */
function idOf(
  name: string,
  stored: string | undefined,
  accounts: Owners['users'] | undefined,
  byNumber: boolean,
): number {
  const number = /^\d+$/.test(name) ? name : stored;
  const byName = byNumber && number !== undefined ? undefined : accounts?.idOf(unquotedName(name));
  const id = byName ?? Number(number);
  if (id < NO_ID) return id;
  throw new TapeError('ERR_FORMAT', `this system does not know "${name}"; add that user or group, and restore again`);
}

function parseEntries(
  text: string,
  idFor: (tag: number, name: string, stored: string | undefined) => number,
): AclEntry[] {
  const lines = text.replace(/#.*/g, '').split(/[,\n]/);
  return lines
    .map((line) => line.trim())
    .filter(Boolean)
    .map((line) => {
      const [, word = '', name = '', letters = '', stored] = TEXT_ENTRY.exec(line) ?? [];
      const unnamedTag = UNNAMED_TAGS[word.charAt(0)];
      if (unnamedTag === undefined) throw new TapeError('ERR_FORMAT', `"${line}" is not an entry of a POSIX ACL`);
      const rights = [...'rwx'].reduce((bits, letter) => 2 * bits + Number(letters.includes(letter)), 0);
      if (name === '') return { tag: unnamedTag, rights, id: NO_ID };
      const tag = unnamedTag === TAG.owner ? TAG.user : TAG.group;
      return { tag, rights, id: idFor(tag, name, stored) };
    });
}

/** Throws if an entry is malformed, or names somebody who is not known here. */
export function parseAcl(text: string, owners: Owners, { byNumber }: { byNumber: boolean }): AclEntry[] {
  return parseEntries(text, (tag, name, stored) => idOf(name, stored, accountsFor(tag, owners), byNumber));
}

/** Parses the entries without their ids, so that no account has to exist here. Throws if one is malformed. */
export function parseAclRights(text: string): AclEntry[] {
  return parseEntries(text, () => NO_ID);
}

/** Whether the ACL says no more than a file's mode does. */
export function isOnlyMode(entries: AclEntry[]): boolean {
  return entries.every(({ tag }) => !isNamed(tag) && tag !== TAG.mask);
}

/** The nine bits of the mode that go with an access ACL. The mask stands in the group's place. */
export function modeOfAcl(entries: AclEntry[]): number {
  const rightsOf = (wanted: number): number | undefined => entries.find(({ tag }) => tag === wanted)?.rights;
  const group = rightsOf(TAG.mask) ?? rightsOf(TAG.owningGroup) ?? 0;
  return ((rightsOf(TAG.owner) ?? 0) << 6) | (group << 3) | (rightsOf(TAG.other) ?? 0);
}
