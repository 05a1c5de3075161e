import type { Argv } from 'yargs';
import { parseSize } from '../shared/text/sizes.js';

/** Adds a command to the parser. Its handler passes its work to `run`, which gives the exit status. */
export type Command = (parser: Argv, run: (work: () => Promise<number | void>) => void) => Argv;

/** yargs gives an array for a flag that is repeated. The last one counts. */
function last(value: string | string[]): string {
  return Array.isArray(value) ? value.at(-1)! : value;
}

export interface ValueOption<T> {
  type: 'string';
  requiresArg: true;
  describe: string;
  coerce: (value: string | string[]) => T;
}

export function valueOption<T>(describe: string, parse: (text: string) => T): ValueOption<T> {
  return { type: 'string', requiresArg: true, describe, coerce: (value) => parse(last(value)) };
}

export function textOption(describe: string): ValueOption<string> {
  return valueOption(describe, (text) => text);
}

export function listOption(describe: string): ValueOption<string[]> {
  return { type: 'string', requiresArg: true, describe, coerce: (value) => [value].flat() };
}

export function sizeOption(flag: string, describe: string): ValueOption<number> {
  return valueOption(describe, (text) => parseSize(text, flag));
}

export function printLines(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}
