// Reads the TOML files that users write. Load it lazily: zod takes longer to load than Node does to start.
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { z } from 'zod';
import { reasonOf, usageError } from '../system/errors.js';
import { readTextFile } from './text-file.js';

const TYPE_WORDS: Record<string, string> = {
  string: 'text in quotes',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list in [ ]',
  object: 'a table',
  record: 'a table',
};

/** Formats a key's path, as in `users[2].name`. */
function keyOf(path: PropertyKey[]): string {
  const steps = path.map((part) => (typeof part === 'number' ? `[${part + 1}]` : `.${String(part)}`));
  return steps.join('').replace(/^\./, '');
}

function describeIssue(issue: z.core.$ZodIssue): string {
  const key = keyOf(issue.path);
  if (issue.code === 'unrecognized_keys') {
    const firstUnknown = keyOf([...issue.path, ...issue.keys.slice(0, 1)]);
    return `${firstUnknown}: there is no such key; ${issue.message}`;
  }
  if (issue.code === 'invalid_type') {
    const missing = issue.input === undefined ? 'it is missing; ' : '';
    return `${key}: ${missing}expected ${TYPE_WORDS[issue.expected] ?? issue.expected}`;
  }
  if (issue.code === 'invalid_value') {
    return `${key}: expected one of ${issue.values.map((value) => JSON.stringify(value)).join(', ')}`;
  }
  return `${key}: ${issue.message}`;
}

/** A table in which an unknown key is a mistake. */
export function strictTable<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, { error: () => `expected one of ${Object.keys(shape).join(', ')}` });
}

/** A value that is read as a flag's would be. A number may stand without quotes. */
export function parsedWith<T>(read: (text: string, what: string) => T): z.ZodType<T> {
  return z
    .union([z.string(), z.number()], { error: 'expected text in quotes, or a number' })
    .transform((value, context) => {
      try {
        return read(String(value), 'it');
      } catch (error) {
        context.addIssue({ code: 'custom', message: reasonOf(error) });
        return z.NEVER;
      }
    });
}

/** A path, counted from the folder of the file that names it. */
export function pathIn(file: string): z.ZodType<string> {
  return z
    .string()
    .min(1, 'expected a path')
    .transform((path) =>
      resolve(
        dirname(file),
        path.replace(/^~(?=\/|$)/, () => homedir()),
      ),
    );
}

export function readTomlFile<T>(path: string, what: string, schema: z.ZodType<T>): T {
  const text = readTextFile(path, what, 'ERR_USAGE');
  let content: unknown;
  try {
    content = parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The parser's full message quotes the lines, which may contain a token.
    const [firstLine = ''] = error.message.split('\n');
    const problem = firstLine.replace('Invalid TOML document: ', '');
    throw usageError(
      `${path}, line ${error.line}, column ${error.column}: ${problem}; the file must be TOML, with plain spaces, and text in straight quotes`,
    );
  }
  const result = schema.safeParse(content, { reportInput: true });
  if (result.success) return result.data;
  // A mistyped key also shows as a missing one, and the unknown key is the better hint.
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]!;
  throw usageError(`${path}: ${describeIssue(issue)}`);
}
