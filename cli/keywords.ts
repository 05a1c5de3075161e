import { usageError } from '../shared/system/errors.js';

/** Looks up a keyword, ignoring case. An abbreviation will do if it fits only one meaning. */
export function keywordIn<T>(meanings: Record<string, T>, text: string, flag: string): T {
  const typed = text.toLowerCase();
  const keywords = Object.keys(meanings);
  const fitting = keywords.includes(typed) ? [typed] : keywords.filter((keyword) => keyword.startsWith(typed));
  const meant = new Set(fitting.map((keyword) => meanings[keyword] as T));
  if (meant.size === 1 && typed !== '') return [...meant][0] as T;
  if (meant.size > 1 && typed !== '') {
    throw usageError(`for ${flag}, "${text}" could be ${fitting.join(' or ')}; spell it out`);
  }
  throw usageError(`${flag} takes one of ${keywords.join(', ')}, not "${text}"`);
}
