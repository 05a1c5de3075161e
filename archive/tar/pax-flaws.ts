// Bad pax records that decide neither a member's name, nor its size, nor its data. The member is read without them.
import { attempt, hasCode } from '../../shared/system/errors.js';
import { readWholeText } from './block.js';
import type { Member } from './member.js';
import { decodePaxTime } from './pax.js';

export interface Flaw {
  reason: string;
  /** Set where the record's meaning is clear all the same, and GNU tar takes it for no error. */
  isHarmless: boolean;
}

const TIME_KEYS = ['mtime', 'atime', 'ctime'];
const OWNER_NAMES: Partial<Record<string, 'user' | 'group'>> = { uname: 'user', gname: 'group' };
/** The header's own number may be anybody's, so no program may come to run as that owner. */
const SET_ID_BITS: Partial<Record<string, number>> = { uid: 0o4000, gid: 0o2000 };

function flawOfTime(member: Member, key: string, value: Buffer): Flaw {
  const [start = ''] = /^-?\d+(\.\d*)?/.exec(value.toString('latin1')) ?? [];
  const time = attempt(() => decodePaxTime(Buffer.from(start)));
  if (time === undefined) {
    return { reason: `its pax record ${key} is no usable time, and is ignored`, isHarmless: false };
  }
  if (key === 'mtime') member.mtime = time;
  return { reason: `its pax record ${key} has stray characters behind the time`, isHarmless: true };
}

/** Takes what it can from a bad record. Returns undefined for one that the member cannot do without. */
function flawOf(member: Member, key: string, value: Buffer): Flaw | undefined {
  if (TIME_KEYS.includes(key)) return flawOfTime(member, key, value);
  if (key === 'GNU.dumpdir') return { reason: 'its listing has no end, and is ignored', isHarmless: false };
  const owner = OWNER_NAMES[key];
  if (owner) {
    member[owner] = readWholeText(value);
    return { reason: `its pax record ${key} has stray characters behind the name`, isHarmless: true };
  }
  const setId = SET_ID_BITS[key];
  if (!setId) return undefined;
  member.mode &= ~setId;
  return { reason: `its pax record ${key} is no usable number, and is ignored`, isHarmless: false };
}

/** Adds a bad record to `flaws`, or throws the error that it has caused. */
export function tolerate(
  error: unknown,
  member: Member,
  [key, value]: [string, Buffer],
  flaws: Flaw[] | undefined,
): void {
  const flaw = flaws && hasCode(error, 'ERR_DAMAGED') ? flawOf(member, key, value) : undefined;
  if (!flaw) throw error;
  flaws?.push(flaw);
}
