// Text as a terminal shows it. Each package here takes longer to load than Node does to start, so it is loaded on use.
import { createRequire } from 'node:module';

const PRINTABLE_ASCII = /^[ -~]*$/;

let stringWidth: typeof import('string-width') | undefined;
let wrapAnsi: typeof import('wrap-ansi') | undefined;

/** Returns the number of columns that the text takes. */
export function displayWidth(text: string): number {
  if (PRINTABLE_ASCII.test(text)) return text.length;
  stringWidth ??= createRequire(import.meta.url)('string-width') as typeof import('string-width');
  return stringWidth.default(text);
}

/** Breaks text into lines between its words. */
export function wrapped(text: string, columns: number): string[] {
  wrapAnsi ??= createRequire(import.meta.url)('wrap-ansi') as typeof import('wrap-ansi');
  return wrapAnsi.default(text, columns).split('\n');
}

/** Cuts off the start of a text that is too wide, and marks the cut. */
export function truncatedStart(text: string, columns: number): string {
  if (displayWidth(text) <= columns) return text;
  if (columns < 2) return '';
  const tail = [...text].slice(1 - columns);
  while (displayWidth(tail.join('')) >= columns) tail.shift();
  return `…${tail.join('')}`;
}
