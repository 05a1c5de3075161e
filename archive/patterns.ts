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

function bracket(negated: string, body: string): RegExp {
  const code = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`;
  const items = [...body.matchAll(/\[:(\w+):\]|(.)-(.)|(.)/gsu)].map(([, name, from, to, single]) => {
    if (name) return Object.hasOwn(CLASSES, name) ? CLASSES[name] : '';
    if (single) return code(single);
    return from!.codePointAt(0)! <= to!.codePointAt(0)! ? `${code(from!)}-${code(to!)}` : '';
  });
  return new RegExp(`[${negated && '^'}${items.join('')}]`, 'u');
}

function compile(pattern: string): Token[] {
  return [...pattern.matchAll(TOKEN)].map(([, escaped, negated, body, plain]) =>
    body !== undefined ? bracket(negated!, body) : plain === '*' ? STAR : plain === '?' ? /./su : (escaped ?? plain!),
  );
}

/** Goes back only to the last star, so no pattern takes exponential time. */
function matchesFrom(tokens: Token[], name: string[], start: number, orFolder: boolean): boolean {
  let [next, starAt, afterStar] = [0, -1, 0];
  for (let at = start; ;) {
    const [token, character] = [tokens[next], name[at]];
    if (token === undefined && (character === undefined || (orFolder && character === '/'))) return true;
    if (token === STAR) [starAt, afterStar] = [++next, at];
    else if (character !== undefined && (token === character || (token instanceof RegExp && token.test(character))))
      [next, at] = [next + 1, at + 1];
    else if (starAt >= 0 && afterStar < name.length) [next, at] = [starAt, ++afterStar];
    else return false;
  }
}

export function matchesPattern(pattern: string, text: string): boolean {
  return matchesFrom(compile(pattern), [...text], 0, false);
}

export function withoutTrailingSlashes(name: string): string {
  let end = name.length;
  while (end > 1 && name[end - 1] === '/') end--;
  return name.slice(0, end);
}

/** Names and patterns. One that matches a folder matches all that is in it. */
export class NameSet {
  private readonly literals = new Set<string>();
  private readonly patterns = new Map<string, Token[]>();

  constructor(names: readonly string[], wildcards: boolean) {
    for (const name of names.map(withoutTrailingSlashes)) {
      if (wildcards && /[*?[\\]/.test(name)) this.patterns.set(name, compile(name));
      else this.literals.add(name);
    }
  }

  get all(): string[] {
    return [...this.literals, ...this.patterns.keys()];
  }

  /** The entries that match the name from `start` on. */
  matches(name: string, start = 0): string[] {
    const found: string[] = [];
    for (let end = start; this.literals.size > 0 && end < name.length;) {
      end = (name.indexOf('/', end + 1) + 1 || name.length + 1) - 1;
      if (this.literals.has(name.slice(start, end))) found.push(name.slice(start, end));
    }
    const characters = this.patterns.size > 0 ? [...name.slice(start)] : [];
    for (const [pattern, tokens] of this.patterns) if (matchesFrom(tokens, characters, 0, true)) found.push(pattern);
    return found;
  }
}

/** An exclusion may match from any component of a name. */
export function excluder(patterns: readonly string[] = []): (name: string) => boolean {
  const set = new NameSet(patterns, true);
  return (name) => {
    for (let start = 0; patterns.length > 0;) {
      if (set.matches(name, start).length > 0) return true;
      start = name.indexOf('/', start) + 1;
      if (start === 0) break;
    }
    return false;
  };
}
