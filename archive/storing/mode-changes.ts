// Changes of mode as chmod spells them: 644, or u=rwX,go-w.
import { usageError } from '../../shared/system/errors.js';

type ModeChange = (mode: number, isFolder: boolean) => number;

const ALL_BITS = 0o7777;
const SET_ID_BITS = 0o6000;
const ANY_EXECUTE = 0o111;
const BITS_OF_CLASS: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: ALL_BITS };
const BITS_OF_RIGHT: Record<string, number> = { r: 0o444, w: 0o222, x: ANY_EXECUTE, s: SET_ID_BITS, t: 0o1000 };
const SHIFT_OF_CLASS: Record<string, number> = { u: 6, g: 3, o: 0 };
const CLAUSE = /^([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+)$|^([-+=]?)([0-7]+)$/;

interface Step {
  operator: string;
  /** The bits of the classes that are named; 0 if none is, and the umask decides. */
  affected: number;
  /** Returns the bits that the step sets or clears in a file of that mode. */
  bitsFor: ModeChange;
  /** A folder keeps its set-id bits unless they are among these. */
  mentioned: number;
}

function bitsOf(letters: string, table: Record<string, number>): number {
  return [...letters].reduce((bits, letter) => bits | (table[letter] ?? 0), 0);
}

function symbolicStep(classes: string, operator: string, rights: string): Step {
  const affected = bitsOf(classes, BITS_OF_CLASS);
  const plainBits = bitsOf(rights, BITS_OF_RIGHT);
  const copiedShift = SHIFT_OF_CLASS[rights];
  const bitsFor = (mode: number, isFolder: boolean): number => {
    if (copiedShift !== undefined) return ((mode >> copiedShift) & 7) * ANY_EXECUTE;
    const mayExecute = rights.includes('X') && (isFolder || (mode & ANY_EXECUTE) !== 0);
    return mayExecute ? plainBits | ANY_EXECUTE : plainBits;
  };
  return { operator, affected, bitsFor, mentioned: plainBits & (affected || ALL_BITS) };
}

function stepsOf(clause: string): Step[] | undefined {
  const [whole, classes = '', actions = '', sign, digits] = CLAUSE.exec(clause) ?? [];
  if (whole === undefined) return undefined;
  if (digits === undefined) {
    return actions.split(/(?=[-+=])/).map((action) => symbolicStep(classes, action.charAt(0), action.slice(1)));
  }
  const bits = parseInt(digits, 8);
  if (bits > ALL_BITS) return undefined;
  const mentioned = sign || digits.length > 4 ? ALL_BITS : bits;
  return [{ operator: sign || '=', affected: ALL_BITS, bitsFor: () => bits, mentioned }];
}

function afterStep(mode: number, isFolder: boolean, step: Step, umask: number): number {
  const { operator, affected, bitsFor, mentioned } = step;
  const untouchable = isFolder ? SET_ID_BITS & ~mentioned : 0;
  const bits = bitsFor(mode, isFolder) & (affected || ~umask) & ~untouchable;
  if (operator === '+') return mode | bits;
  if (operator === '-') return mode & ~bits;
  const kept = (affected ? ~affected : 0) | untouchable;
  return (mode & kept) | bits;
}

export function parseModeChange(text: string, umask: number): ModeChange {
  const steps = text.split(',').flatMap((clause) => {
    const parsed = stepsOf(clause);
    if (!parsed) throw usageError(`a mode is spelled as for chmod, such as 644 or u=rwX,go-w, not "${text}"`);
    return parsed;
  });
  return (mode, isFolder) => steps.reduce((changed, step) => afterStep(changed, isFolder, step, umask), mode);
}
