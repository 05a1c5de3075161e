// Names and shell patterns, matched as GNU tar matches them: `*` passes slashes too.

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

type Token = string | RegExp | typeof STAR;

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

function compile(pattern: string): Token[] {
  return [...pattern.matchAll(TOKEN)].map(tokenFrom);
}

function fits(token: Token | undefined, character: string | undefined): boolean {
  if (character === undefined) return false;
  return token instanceof RegExp ? token.test(character) : token === character;
}

/**
 * With `orFolder` it is enough to match up to a slash.
 * It goes back only to the last star, so no pattern takes exponential time.
 */
function matchesTokens(tokens: Token[], name: string[], { orFolder }: { orFolder: boolean }): boolean {
  let nextToken = 0;
  let at = 0;
  /** The token behind the last star, and where in the name it is being tried. */
  let retry: { token: number; at: number } | undefined;
  for (;;) {
    const token = tokens[nextToken];
    const character = name[at];
    const mayEndHere = character === undefined || (orFolder && character === '/');
    if (token === undefined && mayEndHere) return true;
    if (token === STAR) {
      nextToken++;
      retry = { token: nextToken, at };
    } else if (fits(token, character)) {
      nextToken++;
      at++;
    } else if (retry && retry.at < name.length) {
      retry.at++;
      nextToken = retry.token;
      at = retry.at;
    } else {
      return false;
    }
  }
}

/** Text that every matching name holds. */
function longestPlainText(tokens: Token[]): string {
  let longest = '';
  let current = '';
  for (const token of tokens) {
    current = typeof token === 'string' ? current + token : '';
    if (current.length > longest.length) longest = current;
  }
  return longest;
}

/** The pattern that matches this name alone. */
export function asPlainPattern(name: string): string {
  return name.replace(/[*?[\\]/g, '\\$&');
}

export function matchesPattern(pattern: string, text: string): boolean {
  return matchesTokens(compile(pattern), [...text], { orFolder: false });
}

export function withoutTrailingSlashes(name: string): string {
  let end = name.length;
  while (end > 1 && name[end - 1] === '/') end--;
  return name.slice(0, end);
}

/** Names and patterns. One that matches a folder matches all that is in it. */
export class NameSet {
  private readonly literals = new Set<string>();
  private readonly patterns = new Map<string, { tokens: Token[]; plainText: string }>();

  constructor(names: readonly string[], { wildcards = false }: { wildcards?: boolean | undefined }) {
    for (const name of names.map(withoutTrailingSlashes)) {
      if (wildcards && /[*?[\\]/.test(name)) this.addPattern(name);
      else this.literals.add(name);
    }
  }

  get all(): string[] {
    return [...this.literals, ...this.patterns.keys()];
  }

  /** A name that matches holds one of these. */
  get plainTexts(): string[] {
    return [...this.literals, ...[...this.patterns.values()].map(({ plainText }) => plainText)];
  }

  /** The entries that match the name from `start` on. */
  matches(name: string, start = 0): string[] {
    const found: string[] = [];
    for (let end = start; this.literals.size > 0 && end < name.length;) {
      const slash = name.indexOf('/', end + 1);
      end = slash < 0 ? name.length : slash;
      const folderOrWhole = name.slice(start, end);
      if (this.literals.has(folderOrWhole)) found.push(folderOrWhole);
    }
    for (const [pattern, { tokens, plainText }] of this.patterns) {
      // Most names fail this, which takes far less time than matching.
      if (!name.includes(plainText, start)) continue;
      if (matchesTokens(tokens, [...name.slice(start)], { orFolder: true })) found.push(pattern);
    }
    return found;
  }

  private addPattern(pattern: string): void {
    const tokens = compile(pattern);
    this.patterns.set(pattern, { tokens, plainText: longestPlainText(tokens) });
  }
}

/** An exclusion may match from any component of a name. */
export function excluder(patterns: readonly string[] = []): (name: string) => boolean {
  if (patterns.length === 0) return () => false;
  const set = new NameSet(patterns, { wildcards: true });
  return (name) => {
    let start = 0;
    do {
      if (set.matches(name, start).length > 0) return true;
      start = name.indexOf('/', start) + 1;
    } while (start > 0);
    return false;
  };
}
