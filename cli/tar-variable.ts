import { unquotedName } from '../shared/text/quoting.js';

/** A word, in which quotes and backslashes protect blanks. */
const QUOTED_WORD = /(?:[^ \t\n'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gs;
const QUOTED_PART = /\\(?:[0-3][0-7]{2}|.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gs;

/** A backslash that starts no known escape stays, as a pattern may need it. */
function unescaped(text: string): string {
  return text.replace(/\\(?:[0-3][0-7]{2}|.)/gs, (escape) =>
    /[\s'"]$/.test(escape) ? escape.slice(1) : unquotedName(escape),
  );
}

function unquoted(part: string, single?: string, double?: string): string {
  return single ?? unescaped(double ?? part);
}

function quotedWords(): string[] {
  return process.env.TAR_OPTIONS?.match(QUOTED_WORD) ?? [];
}

/** Splits TAR_OPTIONS into words. */
export function wordsOfVariable(): string[] {
  return quotedWords().map((word) => word.replace(QUOTED_PART, unquoted));
}

/** Stands for an escape that tar's versions may read in different ways. No real word can contain it. */
export const UNCERTAIN = '\0';

function certainlyUnquoted(part: string, single?: string, double?: string): string {
  const quoted = single ?? double;
  if (quoted !== undefined) return quoted.replaceAll('\\', UNCERTAIN);
  return /^\\\W$/.test(part) ? part.slice(1) : UNCERTAIN;
}

/** Splits TAR_OPTIONS, as far as it is certain how GNU tar would. Variables are not expanded. */
export function certainWordsOfVariable(): string[] {
  return quotedWords().map((word) => word.replace(QUOTED_PART, certainlyUnquoted));
}

export function variableHasOpenQuote(): boolean {
  return (process.env.TAR_OPTIONS ?? '').replace(QUOTED_WORD, '').trim() !== '';
}
