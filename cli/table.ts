import { printable } from '../shared/text/quoting.js';
import { displayWidth } from './text-width.js';

/** Lines up columns. The first row is the heading. */
export function table(rows: (string | number)[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, displayWidth(cell));
  }
  return cells.map((row) => {
    const padded = row.map((cell, column) => cell + ' '.repeat((widths[column] ?? 0) - displayWidth(cell)));
    return padded.join('  ').trimEnd();
  });
}

/** JSON that is safe on a terminal too: JSON.stringify leaves C1 controls and direction overrides as they are. */
export function json(value: unknown): string[] {
  const text = JSON.stringify(value, (_key, field: unknown) => (typeof field === 'bigint' ? String(field) : field), 2);
  return [
    text.replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    ),
  ];
}
