// GNU tar's --transform: sed's s/REGEX/REPLACEMENT/FLAGS, with flags that say which names it applies to.
import { usageError, type TapeError } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { cString } from '../system/file-calls.js';
import { PosixRegex } from './posix-regex.js';
import { parseReplacement } from './replacement.js';

/** A member's own name, or the target of a link. */
export type NameKind = 'member' | 'hardlink' | 'symlink';
export type NameTransform = (name: string, kind: NameKind) => string;

export interface TransformOptions {
  /** Renames members: sed's expressions, as for `tar --transform`, or a function. A name has no slash at its end. */
  transform?: string | string[] | NameTransform;
}

const KIND_LETTERS: Record<string, NameKind> = { r: 'member', h: 'hardlink', s: 'symlink' };
const SUBSTITUTION = /^s(.)((?:\\.|(?!\1)[^\\])*)\1((?:\\.|(?!\1)[^\\])*)\1([^;]*);?/s;
const DEFAULT_KINDS = /^flags=([rhsRHS]*)(?:;|$)/;

interface Substitution {
  regex: PosixRegex;
  replace: (matched: string[]) => string;
  kinds: Set<NameKind>;
  /** The first match to replace, counted from 1. */
  first: number;
  isGlobal: boolean;
}

function badExpression(expression: string): TapeError {
  return usageError(`a transform has the form s/REGEX/REPLACEMENT/, with flags from gixrhsRHS, not "${expression}"`);
}

/** A small letter adds a kind, and a capital takes it away. */
function kindsAfter(letters: string, before: Iterable<NameKind>): Set<NameKind> {
  const kinds = new Set(before);
  for (const letter of letters) {
    const kind = KIND_LETTERS[letter.toLowerCase()];
    if (kind && letter in KIND_LETTERS) kinds.add(kind);
    else if (kind) kinds.delete(kind);
  }
  return kinds;
}

function substitutionFrom(match: RegExpExecArray, defaultKinds: Iterable<NameKind>): Substitution {
  const [whole, delimiter = '', source = '', replacement = '', flags = ''] = match;
  if (!/^[gixrhsRHS\d]*$/.test(flags)) throw badExpression(whole);
  const regex = new PosixRegex(source, { extended: flags.includes('x'), ignoreCase: flags.includes('i') });
  return {
    regex,
    replace: parseReplacement(replacement, delimiter, regex.groups),
    kinds: kindsAfter(flags, defaultKinds),
    first: Number(/\d+/.exec(flags)?.[0] ?? 1),
    isGlobal: flags.includes('g'),
  };
}

function parseExpressions(expressions: string[]): Substitution[] {
  const substitutions: Substitution[] = [];
  let defaultKinds = new Set(Object.values(KIND_LETTERS));
  for (const expression of expressions) {
    let rest = expression;
    while (rest !== '') {
      const setting = DEFAULT_KINDS.exec(rest);
      const match = setting ?? SUBSTITUTION.exec(rest);
      if (!match) throw badExpression(expression);
      if (setting) defaultKinds = kindsAfter(setting[1] ?? '', []);
      else substitutions.push(substitutionFrom(match, defaultKinds));
      rest = rest.slice(match[0].length);
    }
  }
  return substitutions;
}

function substitute(name: string, { regex, replace, first, isGlobal }: Substitution): string {
  const bytes = cString(name);
  const text = bytes.toString('latin1', 0, bytes.length - 1);
  let result = '';
  let copied = 0;
  let from = 0;
  for (let count = 1; from < text.length; count++) {
    const spans = regex.find(bytes, from);
    if (!spans?.[0]) break;
    const [start, end] = spans[0];
    // An empty match would be found again and again.
    from = Math.max(end, start + 1);
    if (count < first) continue;
    result += text.slice(copied, start) + replace(spans.map((span) => (span ? text.slice(...span) : '')));
    copied = end;
    if (!isGlobal) break;
  }
  return decodeName(Buffer.from(result + text.slice(copied), 'latin1'));
}

function checked(transform: NameTransform): NameTransform {
  return (name, kind) => {
    const result: unknown = transform(name, kind);
    if (typeof result === 'string' && !result.includes('\0')) return result;
    throw usageError('the transform must give a name; to keep one, give it back');
  };
}

/** Returns undefined if the options have no transform. Throws if an expression is invalid. */
export function transformFor({ transform }: TransformOptions): NameTransform | undefined {
  if (transform === undefined) return undefined;
  if (typeof transform === 'function') return checked(transform);
  const substitutions = parseExpressions([transform].flat());
  if (substitutions.length === 0) return undefined;
  return (name, kind) => {
    let result = name;
    for (const substitution of substitutions) {
      if (substitution.kinds.has(kind)) result = substitute(result, substitution);
    }
    return result;
  };
}
