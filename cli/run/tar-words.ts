// What a command line of GNU tar may hold. These take an option's value for an option at times, and never miss an
// option. So they are only asked questions where a wrong "yes" is harmless.
import { wordsOfVariable } from '../tar-variable.js';

const LETTERS_WITH_VALUES = /[bCfFgHIKLNTVX]/g;

/** tar reads C's escapes in TAR_OPTIONS, and expands variables, so these could stand for any option. */
export function mayHideOptions(): boolean {
  return /[\\$]/.test(process.env.TAR_OPTIONS ?? '');
}

/** The option letters in a word, up to the first that takes a value. */
function lettersIn(word: string, position: number): string {
  if (word.startsWith('-')) return /^[^bCfFgHIKLNTVX]*.?/s.exec(word)?.[0] ?? '';
  // Only the first word may be a bundle without a dash.
  return position === 0 ? word : '';
}

function longNameIn(word: string): string | undefined {
  return /^--([\w-]+)/.exec(word)?.[1];
}

export function tarMayHave(words: string[], letters: RegExp | undefined, ...longNames: string[]): boolean {
  return [...words, ...wordsOfVariable()].some((word, position) => {
    const name = longNameIn(word);
    if (name) return longNames.some((long) => long.startsWith(name));
    return letters?.test(lettersIn(word, position));
  });
}

function valueCountOf(bundle: string): number {
  return bundle.match(LETTERS_WITH_VALUES)?.length ?? 0;
}

/** Where an option can be put in: after "tar cbf" come the values of its letters. */
export function firstFreePlace([first]: string[]): number {
  return !first || first.startsWith('-') ? 0 : 1 + valueCountOf(first);
}

function snapshotAt(words: string[], position: number): string | undefined {
  const word = words[position] ?? '';
  const name = longNameIn(word);
  if (name) {
    if (!'listed-incremental'.startsWith(name) || name.length <= 'list'.length) return undefined;
    return word.includes('=') ? word.slice(word.indexOf('=') + 1) : words[position + 1];
  }
  const letters = lettersIn(word, position);
  if (!letters.includes('g')) return undefined;
  if (word.startsWith('-')) return word.slice(letters.length) || words[position + 1];
  return words[1 + valueCountOf(word.slice(0, word.indexOf('g')))];
}

/** The files that may be the value of -g. */
export function snapshotsIn(given: string[]): string[] {
  const words = [...given, ...wordsOfVariable()];
  return [...new Set(words.flatMap((_, position) => snapshotAt(words, position) ?? []))];
}
