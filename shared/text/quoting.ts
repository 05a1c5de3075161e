import { decodeName, encodeName } from './names.js';

// Controls, line separators, direction overrides and bytes outside UTF-8: all can forge or hide terminal output.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = {
  '\x07': '\\a',
  '\b': '\\b',
  '\t': '\\t',
  '\n': '\\n',
  '\v': '\\v',
  '\f': '\\f',
  '\r': '\\r',
};

/** Makes text safe for one line of a terminal or a log. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) =>
      SHORT_ESCAPES[character] ??
      [...encodeName(character)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join(''),
  );
}

/** As `printable`, with each backslash doubled, so that an escape cannot be mistaken for part of a name. */
export function quotedName(name: string): string {
  return printable(name.replaceAll('\\', '\\\\'));
}

/** Undoes `quotedName`. Any other backslash stays. */
export function unquotedName(text: string): string {
  const bytes = encodeName(text).toString('latin1');
  const plain = bytes.replace(/\\([0-3][0-7]{2}|[abtnvfr\\])/g, (escape, code: string) => {
    if (code.length === 3) return String.fromCharCode(parseInt(code, 8));
    return Object.keys(SHORT_ESCAPES).find((character) => SHORT_ESCAPES[character] === escape) ?? '\\';
  });
  return decodeName(Buffer.from(plain, 'latin1'));
}

/** Quotes one word of a shell command. */
export function shellQuoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
