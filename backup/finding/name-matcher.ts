// Matches stored names against the patterns of a search.
import { excluder, NameSet } from '../../archive/patterns.js';
import { unquotedName } from '../../shared/text/quoting.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { pathOnHost, patternsFor } from '../names/host-names.js';
import { foldedName, textInEveryForm } from '../names/unicode-forms.js';
import type { Needle } from '../records/line-file.js';

export interface NameMatcher {
  matches(name: string): boolean;
  /** Every matching name contains one of these. */
  needles: Needle[];
}

function inAnyCase(text: string): Needle {
  return text && new RegExp(text.replace(/\W/g, '\\$&'), 'gi');
}

/** A pattern may match from any component, so a bare file name works. A leading slash anchors it at the root. */
export function matcherFor(patterns: string[], host: string | undefined, ignoreCase = false): NameMatcher {
  const tidied = patternsFor(host, patterns).map((pattern) => pattern.replace(/^(\.\/)+/, '').replace(/^\/+$/, '*'));
  // Each pattern is also tried as a literal name, plain and unquoted, since names may contain brackets or backslashes.
  const all = [...tidied, ...tidied.map(asPlainPattern), ...tidied.map(unquotedName).map(asPlainPattern)];
  const composed = all.map((pattern) => pattern.normalize());
  const caseless = ignoreCase ? composed.map((pattern) => pattern.replaceAll('[:upper:]', '[:lower:]')) : composed;
  const isMatch = excluder(caseless.map((pattern) => foldedName(pattern, ignoreCase)));
  const { plainTexts } = new NameSet(composed, { wildcards: true });
  const texts = [...new Set(plainTexts.map((text) => textInEveryForm(text.replace(/^\//, ''))))];
  return {
    matches: (name) => isMatch(foldedName(pathOnHost(name, host), ignoreCase)),
    needles: ignoreCase ? texts.map(inAnyCase) : texts,
  };
}
