// Shell patterns, matched as GNU tar matches them.

const CLASSES: Record<string, string> = {
  alpha: '\\p{L}',
  digit: '0-9',
  alnum: '\\p{L}0-9',
  upper: '\\p{Lu}',
  lower: '\\p{Ll}',
  space: '\\s',
  blank: ' \\t',
  punct: '\\p{P}\\p{S}',
  xdigit: '0-9A-Fa-f',
  cntrl: '\\p{Cc}',
  print: '\\P{Cc}',
  graph: '\\S',
};
const STAR = Symbol('*');
const TOKEN = /\\(.)|\[([!^]?)(\]?(?:\[:\w+:\]|[^\]])*)\]|(.)/gsu;

export type Token = string | RegExp | typeof STAR;

export interface MatchFlags {
  /** Whether a match up to a slash is enough. */
  orFolder: boolean;
  /** Whether `*`, `?` and brackets match a slash. */
  passesSlashes: boolean;
}

const codeOf = (character: string): number => character.codePointAt(0) ?? 0;
const escaped = (character: string): string => `\\u{${codeOf(character).toString(16)}}`;

function bracket(negated: boolean, body: string): RegExp {
  const items = [...body.matchAll(/\[:(\w+):\]|(.)-(.)|(.)/gsu)].map(([, name, from = '', to = '', single]) => {
    if (name) return Object.hasOwn(CLASSES, name) ? CLASSES[name] : '';
    if (single) return escaped(single);
    return codeOf(from) <= codeOf(to) ? `${escaped(from)}-${escaped(to)}` : '';
  });
  return new RegExp(`[${negated ? '^' : ''}${items.join('')}]`, 'u');
}

function tokenFrom([, quoted, negation, body, plain = '']: RegExpMatchArray): Token {
  if (body !== undefined) return bracket(negation !== '', body);
  if (plain === '*') return STAR;
  if (plain === '?') return /./su;
  return quoted ?? plain;
}

export function compile(pattern: string): Token[] {
  return [...pattern.matchAll(TOKEN)].map(tokenFrom);
}

function wildcardCanMatch(character: string | undefined, { passesSlashes }: MatchFlags): character is string {
  return character !== undefined && (passesSlashes || character !== '/');
}

function fits(token: Token | undefined, character: string | undefined, flags: MatchFlags): boolean {
  if (token instanceof RegExp) return wildcardCanMatch(character, flags) && token.test(character);
  return character !== undefined && token === character;
}

/** Backtracks only to the last star, so no pattern takes exponential time. */
export function matchesTokens(tokens: Token[], name: string[], flags: MatchFlags): boolean {
  let nextToken = 0;
  let at = 0;
  /** The token behind the last star, and where in the name it is being tried. */
  let retry: { token: number; at: number } | undefined;
  for (;;) {
    const token = tokens[nextToken];
    const character = name[at];
    const mayEndHere = character === undefined || (flags.orFolder && character === '/');
    if (token === undefined && mayEndHere) return true;
    if (token === STAR) {
      nextToken++;
      retry = { token: nextToken, at };
    } else if (fits(token, character, flags)) {
      nextToken++;
      at++;
    } else if (retry && wildcardCanMatch(name[retry.at], flags)) {
      retry.at++;
      nextToken = retry.token;
      at = retry.at;
    } else {
      return false;
    }
  }
}

/** Returns the longest literal text that every matching name contains. */
export function longestPlainText(tokens: Token[]): string {
  let longest = '';
  let current = '';
  for (const token of tokens) {
    current = typeof token === 'string' ? current + token : '';
    if (current.length > longest.length) longest = current;
  }
  return longest;
}

/** Returns the pattern that matches this name alone. */
export function asPlainPattern(name: string): string {
  return name.replace(/[*?[\\]/g, '\\$&');
}

export function matchesPattern(pattern: string, text: string): boolean {
  return matchesTokens(compile(pattern), [...text], { orFolder: false, passesSlashes: true });
}
