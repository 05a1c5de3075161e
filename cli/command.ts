// A command is a table: its operands, its flags and its help. The parser and the help pages both read it.
import type { ArgumentsCamelCase, InferredOptionTypes, Options, PositionalOptions } from 'yargs';
import { KIB, parseSize } from '../shared/text/sizes.js';
import type { DescribedFlag, Prose } from './help/page.js';

export type Flag = Options & DescribedFlag;
export type Operand = PositionalOptions & {
  describe: string;
  /** The words that a shell offers. Unlike `choices`, they are not enforced. */
  offers?: readonly string[];
};

interface CommandTable<Operands, Flags> extends Prose {
  name: string;
  operands?: Operands;
  flags: Flags;
}

export interface Command extends CommandTable<Record<string, Operand>, Record<string, Flag>> {
  /** They take this command's flags too. A command has either these or `run`. */
  subcommands?: Command[];
  /** Gives the exit status, which is 0 by default. */
  run?: (parsed: never) => Promise<number | void>;
}

/** Checks `run` against the operands and flags. */
export function defineCommand<
  const Flags extends Record<string, Flag>,
  const Operands extends Record<string, Operand> = Record<never, never>,
>(
  command: CommandTable<Operands, Flags> & {
    run: (parsed: ArgumentsCamelCase<InferredOptionTypes<Operands & Flags>>) => Promise<number | void>;
  },
): Command {
  return command;
}

/** What yargs gives for a flag with a value: an array, if it is repeated. */
type Given = string | [string, ...string[]];

function last(given: Given): string {
  return typeof given === 'string' ? given : (given.at(-1) ?? given[0]);
}

export interface ValueOption<T> {
  type: 'string';
  requiresArg: true;
  valueName: string;
  describe: string;
  coerce: (value: Given) => T;
}

export function valueOption<T>(valueName: string, describe: string, parse: (text: string) => T): ValueOption<T> {
  return { type: 'string', requiresArg: true, valueName, describe, coerce: (value) => parse(last(value)) };
}

export function textOption(valueName: string, describe: string): ValueOption<string> {
  return valueOption(valueName, describe, (text) => text);
}

export function listOption(valueName: string, describe: string): ValueOption<string[]> {
  return { type: 'string', requiresArg: true, valueName, describe, coerce: (value) => [value].flat() };
}

export function sizeOption(flag: string, describe: string): ValueOption<number> {
  return valueOption('SIZE', describe, (text) => parseSize(text, flag));
}

export function printLines(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

const PRINTED_AT_ONCE = 64 * KIB;

/** Prints a list of any length, as fast as it is read, and gives its length. An empty one gets no heading. */
export async function printEach<T>(items: Iterable<T>, lineOf: (item: T) => string, heading?: string): Promise<number> {
  let count = 0;
  let pending = '';
  const flush = async (): Promise<void> => {
    const text = pending;
    pending = '';
    await new Promise((resolve) => process.stdout.write(text, resolve));
  };
  try {
    for (const item of items) {
      if (count === 0 && heading !== undefined) pending += `${heading}\n`;
      count++;
      pending += `${lineOf(item)}\n`;
      if (pending.length >= PRINTED_AT_ONCE) await flush();
    }
  } finally {
    await flush();
  }
  return count;
}
