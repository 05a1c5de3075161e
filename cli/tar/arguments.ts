// yargs cannot read tar's command line: order matters, and the first word may be a bundle without a dash.
import { reasonOf, usageError, type TapeError } from '../../shared/system/errors.js';
import { likelyMeant } from '../../shared/text/unknown-options.js';
import { variableHasOpenQuote, wordsOfVariable } from '../tar-variable.js';
import { ALL_ROWS, type OptionName, type Row } from './option-table.js';

/** An option with its value, or an operand. */
export interface Argument {
  name: OptionName | 'operand';
  value: string;
  /** Set for an option from TAR_OPTIONS, which the command line overrides. */
  isDefault?: true;
}

/** The words that have not been read. */
type Words = Iterator<string, undefined>;

/** Flags of the other commands, and the variables that tar takes in their place. */
const VARIABLES_OF_FLAGS = new Map([
  ['--data', 'TAPEWIRE_DATA'],
  ['--store', 'TAPEWIRE_STORE'],
]);

function unknownOption(option: string, meant?: string): TapeError {
  const variable = VARIABLES_OF_FLAGS.get(option);
  if (variable) return usageError(`tapewire tar has no option ${option}; set the variable ${variable} instead`);
  const hint = meant ? ` (did you mean --${meant}?)` : '';
  return usageError(
    `tapewire tar has no option ${option}${hint}; for the rest of GNU tar's, run it through Tapewire: tapewire run tar ...`,
  );
}

function rowForLetter(letter: string): Row {
  const row = ALL_ROWS.find((candidate) => candidate[1] === letter);
  if (!row) throw unknownOption(`-${letter}`);
  return row;
}

function rowForName(name: string): Row {
  const exact = ALL_ROWS.find(([names, letter]) => names.includes(name) && name !== letter);
  if (exact) return exact;
  const rows = ALL_ROWS.filter(([names]) => names.some((candidate) => candidate.startsWith(name)));
  if (rows.length > 1) {
    throw usageError(`--${name} could be ${rows.map(([names]) => `--${names[0]}`).join(' or ')}; spell it out`);
  }
  if (!rows[0]) {
    throw unknownOption(
      `--${name}`,
      likelyMeant(
        name,
        ALL_ROWS.flatMap(([names]) => names),
      ),
    );
  }
  return rows[0];
}

/** `attached` is a value in the option's own word. Without one, an option that needs a value takes the next word. */
function optionFrom([[name], , valueName]: Row, attached: string | undefined, words: Words): Argument {
  if (!valueName && attached !== undefined) throw usageError(`--${name} takes no value`);
  const needsValue = valueName !== '' && !valueName.startsWith('[');
  const value = attached ?? (needsValue ? words.next().value : '');
  if (value === undefined) throw usageError(`--${name} needs a value: ${valueName}`);
  return { name: name as OptionName, value };
}

function longOption(word: string, words: Words): Argument {
  const equals = word.indexOf('=');
  if (equals < 0) return optionFrom(rowForName(word.slice(2)), undefined, words);
  return optionFrom(rowForName(word.slice(2, equals)), word.slice(equals + 1), words);
}

/** The first letter that takes a value takes the rest of the word. */
function* shortOptions(word: string, words: Words): Generator<Argument, void> {
  for (let at = 1; at < word.length; at++) {
    const row = rowForLetter(word.charAt(at));
    const [, , valueName] = row;
    const attached = valueName ? word.slice(at + 1) : '';
    yield optionFrom(row, attached || undefined, words);
    if (valueName) return;
  }
}

const operand = (value: string): Argument => ({ name: 'operand', value });

export function parseArguments(line: readonly string[]): Argument[] {
  const [first] = line;
  const startsWithBundle = first !== undefined && !first.startsWith('-');
  const words = line.slice(startsWithBundle ? 1 : 0).values();
  const parsed: Argument[] = [];
  if (startsWithBundle) {
    for (const letter of first) parsed.push(optionFrom(rowForLetter(letter), undefined, words));
  }
  let optionsEnded = false;
  for (const word of words) {
    if (optionsEnded || word === '-' || !word.startsWith('-')) parsed.push(operand(word));
    else if (word === '--') optionsEnded = true;
    else if (word.startsWith('--')) parsed.push(longOption(word, words));
    else parsed.push(...shortOptions(word, words));
  }
  return parsed;
}

/** Parses TAR_OPTIONS. */
export function defaultArguments(): Argument[] {
  try {
    if (variableHasOpenQuote()) throw usageError('a quote is not closed');
    const words = wordsOfVariable();
    const parsed = words[0]?.startsWith('-') === false ? words.map(operand) : parseArguments(words);
    const name = parsed.find((argument) => ['operand', 'add-file', 'files-from'].includes(argument.name));
    if (name) throw usageError(`"${name.value}" is no option; give names on the command line`);
    return parsed.map((argument) => ({ ...argument, isDefault: true }));
  } catch (error) {
    throw usageError(`in TAR_OPTIONS: ${reasonOf(error)}`);
  }
}

/** Looks up parsed arguments by name. */
export class Arguments {
  constructor(readonly inOrder: Argument[]) {}

  all(name: Argument['name']): string[] {
    return this.inOrder.filter((argument) => argument.name === name).map(({ value }) => value);
  }

  last(name: OptionName): string | undefined {
    return this.all(name).at(-1);
  }

  has(...names: OptionName[]): boolean {
    return this.inOrder.some(({ name }) => names.includes(name as OptionName));
  }

  /** Returns the last argument that has one of these names. */
  lastOf(...names: OptionName[]): Argument | undefined {
    return this.inOrder.findLast(({ name }) => names.includes(name as OptionName));
  }

  /** Returns undefined for an absent flag, so that the library's default applies. */
  flag(name: OptionName): true | undefined {
    return this.has(name) || undefined;
  }

  /** Returns whether `on` came after `off`, or undefined if neither is given. */
  toggle(on: OptionName, off: OptionName): boolean | undefined {
    const last = this.lastOf(on, off);
    return last && last.name === on;
  }

  /** Returns whichever is given of options that exclude each other. TAR_OPTIONS may name another. */
  oneOf(...names: OptionName[]): Argument | undefined {
    const last = this.lastOf(...names);
    const typed = this.inOrder.filter(({ name, isDefault }) => names.includes(name as OptionName) && !isDefault);
    const other = typed.find(({ name, value }) => name !== last?.name || value !== last.value);
    if (other) throw usageError(`--${other.name} and --${last?.name} contradict each other; give one of them`);
    return last;
  }

  read<T>(name: OptionName, parse: (text: string, flag: string) => T): T | undefined {
    const text = this.last(name);
    return text === undefined ? undefined : parse(text, `--${name}`);
  }
}
