import { printEach, printLines } from './line-output.js';

export const JSON_FLAG = { type: 'boolean', describe: 'Print JSON' } as const;

/** JSON.stringify does not escape C1 controls or direction overrides, which are not safe on a terminal. */
function jsonText(value: unknown, indent?: number): string {
  const text = JSON.stringify(
    value,
    (_key, field: unknown) => (typeof field === 'bigint' ? String(field) : field),
    indent,
  );
  return text.replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function json(value: unknown): string[] {
  return [jsonText(value, 2)];
}

/** Prints an array of any length, one item to a line, and returns its length. After a failure, the array stays open. */
export async function printJsonList<T>(items: Iterable<T>, describe: (item: T) => unknown): Promise<number> {
  let separator = '[';
  const lineOf = (item: T): string => {
    const line = separator + jsonText(describe(item));
    separator = ',';
    return line;
  };
  const count = await printEach(items, lineOf);
  printLines([count === 0 ? '[]' : ']']);
  return count;
}
