import type { Member, MemberType } from '../../archive/tar/member.js';
import { printable, quotedName } from '../../shared/text/quoting.js';
import { formatDate } from '../dates.js';

const TYPE_LETTERS: Record<MemberType, string> = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  hardlink: 'h',
  'character-device': 'c',
  'block-device': 'b',
  fifo: 'p',
  label: 'V',
  continuation: 'M',
  unknown: '?',
};

function modeText(mode: number): string {
  const triplet = (shift: number, special: number, letter: string): string => {
    const bits = mode >> shift;
    const plainLetter = bits & 1 ? 'x' : '-';
    const specialLetter = bits & 1 ? letter : letter.toUpperCase();
    const last = mode & special ? specialLetter : plainLetter;
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${last}`;
  };
  return triplet(6, 0o4000, 's') + triplet(3, 0o2000, 's') + triplet(0, 0o1000, 't');
}

function remark({ type, linkTarget = '', continuedAt }: Member): string {
  if (type === 'symlink') return ` -> ${quotedName(linkTarget)}`;
  if (type === 'hardlink') return ` link to ${quotedName(linkTarget)}`;
  if (type === 'label') return '--Volume Header--';
  if (type === 'continuation') return `--Continued at byte ${continuedAt}--`;
  return '';
}

/** Lines in the layout of `tar -tv`, whose owner column only ever widens. */
export function longLines({ numericOwner }: { numericOwner?: boolean }): (member: Member) => string {
  let width = 19;
  return (member) => {
    const { user, group, uid, gid, device } = member;
    const owner = printable(numericOwner ? `${uid}/${gid}` : `${user || uid}/${group || gid}`);
    const size = device ? `${device.major},${device.minor}` : String(member.size);
    width = Math.max(width, owner.length + 1 + size.length);
    const date = formatDate(Number(member.mtime / 1_000_000n));
    const typeAndMode = TYPE_LETTERS[member.type] + modeText(member.mode);
    const ownerAndSize = owner + size.padStart(width - owner.length);
    return `${typeAndMode} ${ownerAndSize} ${date} ${quotedName(member.name)}${remark(member)}`;
  };
}
