// Dates in the values of options.
import { statSync } from 'node:fs';
import { holdsTime } from '../../../archive/pax-options/rules.js';
import { encodePaxTime } from '../../../archive/tar/pax.js';
import { reasonOf, usageError } from '../../../shared/system/errors.js';
import { fsPath } from '../../../shared/text/names.js';
import { parseTime } from '../../dates.js';

const VALUE_IN_BRACES = /(?<=^|,)([^,=]*?)(:?=)\s*\{([^{}]*)\}(?=,|$)/g;

/** Reads a date, or takes the mtime of a file if the text starts with a dot or a slash. */
export function parseTimeOrFile(text: string, flag: string): bigint {
  if (!/^[./]/.test(text)) return parseTime(text, flag);
  try {
    return statSync(fsPath(text), { bigint: true }).mtimeNs;
  } catch (error) {
    throw usageError(`${flag} cannot take its date from ${text}: ${reasonOf(error)}`);
  }
}

/** Replaces each `{DATE}` in a list of --pax-option by its seconds. */
export function withPaxTimes(list: string): string {
  return list.replace(VALUE_IN_BRACES, (whole, key: string, sign: string, date: string) => {
    try {
      return key + sign + encodePaxTime(parseTimeOrFile(date, '--pax-option'));
    } catch (error) {
      if (holdsTime(key.trim())) throw error;
      // As in GNU tar, another keyword may have any text in braces.
      return whole;
    }
  });
}
