import { unquotedName } from '../shared/text/quoting.js';

/** Quotes and backslashes hold blanks together. */
const QUOTED_WORD = /(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gs;
const QUOTED_PART = /\\(?:[0-3][0-7]{2}|.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gs;

/** A backslash stays in front of a character that it gives no meaning, as a pattern may need it. */
function unescaped(text: string): string {
  return text.replace(/\\(?:[0-3][0-7]{2}|.)/gs, (escape) =>
    /[\s'"]$/.test(escape) ? escape.slice(1) : unquotedName(escape),
  );
}

function unquoted(part: string, single?: string, double?: string): string {
  return single ?? unescaped(double ?? part);
}

/** The words of TAR_OPTIONS. */
export function wordsOfVariable(): string[] {
  return (process.env.TAR_OPTIONS?.match(QUOTED_WORD) ?? []).map((word) => word.replace(QUOTED_PART, unquoted));
}

export function variableHasOpenQuote(): boolean {
  return (process.env.TAR_OPTIONS ?? '').replace(QUOTED_WORD, '').trim() !== '';
}
