// The second part of sed's s/REGEX/REPLACEMENT/. Text is handled as bytes, a Latin-1 character for each.
import { usageError } from '../../shared/system/errors.js';
import { encodeName } from '../../shared/text/names.js';

type CaseSwitch = 'L' | 'U' | 'E' | 'l' | 'u';
type Part = { text: string } | { group: number } | { caseSwitch: CaseSwitch };

const CONTROLS: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
const PART = /\\(\d)|\\([LUElu])|\\(.)|&|[^\\&]+/gs;

function partFrom([whole, digit, caseSwitch, escaped]: RegExpMatchArray, delimiter: string): Part {
  if (digit) return { group: Number(digit) };
  if (caseSwitch) return { caseSwitch: caseSwitch as CaseSwitch };
  if (whole === '&') return { group: 0 };
  if (escaped === undefined) return { text: whole };
  const standsForItself = ['\\', '&', delimiter].includes(escaped);
  return { text: standsForItself ? escaped : (CONTROLS[escaped] ?? whole) };
}

/** Only ASCII changes, as any other byte may be part of a longer character. */
function inCase(text: string, caseSwitch: CaseSwitch): string {
  if (caseSwitch === 'E') return text;
  const isUpper = caseSwitch === 'U' || caseSwitch === 'u';
  return text.replace(/[a-z]+/gi, (letters) => (isUpper ? letters.toUpperCase() : letters.toLowerCase()));
}

/** Returns the function that builds the replacement from what the groups have matched. */
export function parseReplacement(source: string, delimiter: string, groups: number): (matched: string[]) => string {
  const bytes = encodeName(source).toString('latin1');
  const parts = [...bytes.matchAll(PART)].map((match) => partFrom(match, delimiter));
  if (parts.some((part) => 'group' in part && part.group > groups)) {
    throw usageError(`"${source}" refers to a group that its expression does not have`);
  }
  return (matched) => {
    let result = '';
    let currentCase: CaseSwitch = 'E';
    let forNextLetter: CaseSwitch = 'E';
    for (const part of parts) {
      if ('caseSwitch' in part) {
        const isForOneLetter = part.caseSwitch === 'l' || part.caseSwitch === 'u';
        if (isForOneLetter) forNextLetter = part.caseSwitch;
        else currentCase = part.caseSwitch;
        continue;
      }
      const text = inCase('text' in part ? part.text : (matched[part.group] ?? ''), currentCase);
      result += inCase(text.slice(0, 1), forNextLetter) + text.slice(1);
      if (text !== '') forNextLetter = 'E';
    }
    return result;
  };
}
