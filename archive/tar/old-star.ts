// star's own format of 1985. It has no magic where ustar has, and other fields behind those of v7.
import { readNumber, readText, type Field } from './block.js';
import type { Member } from './member.js';

const VERSION_AT = 257;
const VERSION = 0x31;
const SIGNATURE: Field = [508, 4];
const DEVICE: Field = [278, 11];
/** Says how many bits of the device's number are its minor number, counted from "@". */
const MINOR_BITS_AT = 289;
const USUAL_MINOR_BITS = 8;

export const OLD_STAR_OWNERS: Record<'user' | 'group', Field> = { user: [314, 16], group: [330, 15] };

export function isOldStar(header: Buffer): boolean {
  return header[VERSION_AT] === VERSION && readText(header, SIGNATURE) === 'tar';
}

export function oldStarDevice(header: Buffer): Member['device'] {
  const number = readNumber(header, DEVICE, 'device');
  const statedBits = header.readUInt8(MINOR_BITS_AT) - 0x40;
  const minors = 2 ** (statedBits > 0 ? statedBits : USUAL_MINOR_BITS);
  return { major: Math.floor(number / minors), minor: number % minors };
}
