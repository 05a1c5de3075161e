// yargs cannot read tar's command line: order matters, and the first word may be a bundle without a dash.
import { usageError, type TapeError } from '../../shared/system/errors.js';
import { ALL_ROWS, type OptionName } from './option-table.js';

/** An option, or with the name `operand` a word that is none. */
export interface Argument {
  name: OptionName | 'operand';
  value: string;
}

type Row = (typeof ALL_ROWS)[number];

function notOurs(option: string): TapeError {
  return usageError(
    `tapewire tar has no option ${option}; for the rest of GNU tar's, run it through Tapewire: tapewire run tar ...`,
  );
}

function rowForLetter(letter: string): Row {
  const row = ALL_ROWS.find((candidate) => candidate[1] === letter);
  if (!row) throw notOurs(`-${letter}`);
  return row;
}

function rowForName(name: string): Row {
  const exact = ALL_ROWS.find(([names]) => names.includes(name));
  const rows = exact ? [exact] : ALL_ROWS.filter(([names]) => names.some((candidate) => candidate.startsWith(name)));
  if (rows.length > 1)
    throw usageError(`--${name} could be ${rows.map(([names]) => `--${names[0]}`).join(' or ')}; spell it out`);
  if (!rows[0]) throw notOurs(`--${name}`);
  return rows[0];
}

export function parseArguments(given: readonly string[]): Argument[] {
  const words = given.toReversed();
  const parsed: Argument[] = [];
  const add = ([[name], , valueName]: Row, attached: string | undefined): void => {
    if (!valueName && attached !== undefined) throw usageError(`--${name} takes no value`);
    const value = attached ?? (valueName && !valueName.startsWith('[') ? words.pop() : '');
    if (value === undefined) throw usageError(`--${name} needs a value: ${valueName}`);
    parsed.push({ name: name as OptionName, value });
  };
  if (words.length > 0 && !given[0]!.startsWith('-'))
    for (const letter of words.pop()!) add(rowForLetter(letter), undefined);
  for (let word, optionsEnded = false; (word = words.pop()) !== undefined;) {
    if (optionsEnded || word === '-' || !word.startsWith('-')) parsed.push({ name: 'operand', value: word });
    else if (word === '--') optionsEnded = true;
    else if (word.startsWith('--')) {
      const equals = word.indexOf('=');
      add(rowForName(word.slice(2, equals < 0 ? undefined : equals)), equals < 0 ? undefined : word.slice(equals + 1));
    } else {
      for (let at = 1; at < word.length; at++) {
        const row = rowForLetter(word[at]!);
        add(row, (row[2] && word.slice(at + 1)) || undefined);
        if (row[2]) break;
      }
    }
  }
  return parsed;
}
