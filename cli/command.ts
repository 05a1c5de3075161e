// A command is a table: its operands, its flags and its help. The parser and the help pages both read it.
import type { ArgumentsCamelCase, InferredOptionTypes, Options, PositionalOptions } from 'yargs';
import { parseSize } from '../shared/text/sizes.js';
import type { DescribedFlag, Prose } from './help/page.js';

export type Flag = Options & DescribedFlag;
export type Operand = PositionalOptions & {
  describe: string;
  /** The words for a shell's completion. Unlike `choices`, these words are not enforced. */
  completions?: readonly string[];
};

interface CommandTable<Operands, Flags> extends Prose {
  name: string;
  operands?: Operands;
  flags: Flags;
}

export interface Command extends CommandTable<Record<string, Operand>, Record<string, Flag>> {
  /** Subcommands take this command's flags too. A command has either subcommands or `run`. */
  subcommands?: Command[];
  /** Returns the exit status, which is 0 by default. */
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

/** A flag's value from yargs, which is an array if the flag is repeated. */
type RawValue = string | [string, ...string[]];

function last(value: RawValue): string {
  return typeof value === 'string' ? value : (value.at(-1) ?? value[0]);
}

export interface ValueOption<T> {
  type: 'string';
  requiresArg: true;
  valueName: string;
  describe: string;
  coerce: (value: RawValue) => T;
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
