// The rule of `recycle-after`: which tapes a user with the right `append` may overwrite. Any doubt is a refusal.
import { isLastWrite } from '../../devices/last-write.js';
import { namedOwner } from '../../devices/tape-user.js';
import type { Recycling, TapeNotes } from '../../shared/device/changer.js';
import { usageError } from '../../shared/system/errors.js';
import { parseDuration, SECOND } from '../../shared/text/durations.js';
import type { UserOptions } from '../options.js';

export interface RecycleRule {
  /** The `owner` of the user's tapes. */
  owner: string;
  /** The milliseconds for which a tape must not have been written. */
  age: number;
}

/** The size of an image with one filemark, which is how a backup empties a tape. */
const EMPTIED_IMAGE_BYTES = 4;
const ALLOWED: Recycling = { isAllowed: true };
const BY_HAND = "so only the server's owner can erase it";

const refused = (reason: string): Recycling => ({ isAllowed: false, reason });

/** Returns the text, or throws. `what` names the setting in the error. */
export function checkedRecycleAfter(text: string, what: string): string {
  if (parseDuration(text, what) >= SECOND) return text;
  throw usageError(`${what} takes a time such as "90 days"; "${text}" would protect nothing`);
}

export function recycleRuleOf({ name, right, recycleAfter }: UserOptions): RecycleRule | undefined {
  if (recycleAfter === undefined) return undefined;
  const what = `recycle-after of the user "${name}"`;
  if (right !== 'append') throw usageError(`${what} needs the right "append", not "${right}"; change one of the two`);
  return { owner: namedOwner(name), age: parseDuration(checkedRecycleAfter(String(recycleAfter), what), what) };
}

function byLastWrite({ lastWrite, imageBytes = Infinity }: TapeNotes, { owner, age }: RecycleRule): Recycling {
  // A job that has emptied a tape must be able to write it, also after a break.
  if (imageBytes <= EMPTIED_IMAGE_BYTES) return ALLOWED;
  if (!isLastWrite(lastWrite)) return refused(`the server has no note of its last write, ${BY_HAND}`);
  if (lastWrite.emptied === true) return ALLOWED;
  if (lastWrite.by !== owner) return refused(`it may hold what others have written, ${BY_HAND}`);
  if (lastWrite.clockWasBehind) return refused(`the server's clock was behind at its last write, ${BY_HAND}`);
  if (Date.now() >= lastWrite.at + age) return ALLOWED;
  const from = new Date(Math.ceil((lastWrite.at + age) / SECOND) * SECOND).toISOString().replace('.000', '');
  return { isAllowed: false, reason: `it may be recycled from ${from}`, from };
}

/** `tape` is undefined for a cartridge that no library names. */
export function recyclingOf(tape: TapeNotes | undefined, rule: RecycleRule | undefined): Recycling {
  if (!rule) return refused('this login may only append, and has no recycle-after on the server');
  if (!tape) return refused('the server cannot tell which tape it is');
  if (tape.writeProtected) return refused('it is protected');
  if (tape.appendOnly) return refused('it is append-only');
  if (tape.imageBytes === 0) return ALLOWED;
  return tape.owner === rule.owner ? byLastWrite(tape, rule) : refused(`it is not this user's own, ${BY_HAND}`);
}
