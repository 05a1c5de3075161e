import type { Argv } from 'yargs';
import { KIB, parseSize } from '../shared/text/sizes.js';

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
