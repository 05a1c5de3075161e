import type { Argv } from 'yargs';
import { parseSize } from '../shared/text/sizes.js';

/** Adds a command to the parser. Its handler passes its work to `run`, which gives the exit status. */
export type Command = (parser: Argv, run: (work: () => Promise<number | void>) => void) => Argv;

/** What yargs gives for a flag with a value: an array, if it is repeated. */
type Given = string | [string, ...string[]];

function last(given: Given): string {
  return typeof given === 'string' ? given : (given.at(-1) ?? given[0]);
}

export interface ValueOption<T> {
  type: 'string';
  requiresArg: true;
  describe: string;
  coerce: (value: Given) => T;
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
