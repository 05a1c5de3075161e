// The text of the checkpoint actions echo and ttyout, with GNU tar's % signs.
import { spawnSync } from 'node:child_process';
import type { Report } from './report.js';

export interface Checkpoint {
  number: number;
  direction: 'read' | 'write';
}

const SIGN = /%(?:\{([^}]*)\})?(.)/gs;
const SUMMARY = '%{%Y-%m-%d %H:%M:%S}t: %ds, %{read,wrote}T%*\r';

function timeNow(format = '%c'): string {
  return spawnSync('date', [`+${format}`], { encoding: 'utf8' }).stdout?.trimEnd() ?? '';
}

function paddingFor(textSoFar: string, argument: string | undefined): string {
  const width = Number(argument) || process.stderr.columns || Number(process.env.COLUMNS) || 80;
  const column = textSoFar.length - textSoFar.lastIndexOf('\r') - 1;
  return ' '.repeat(Math.max(0, Math.min(width, 1000) - column));
}

export function checkpointText(format: string, { number, direction }: Checkpoint, report: Report): string {
  const expanded = format.replace(SIGN, (sign, _argument, letter) => (letter === 'c' ? SUMMARY : sign));
  let text = '';
  let copied = 0;
  for (const { 0: sign, 1: argument, 2: letter = '', index } of expanded.matchAll(SIGN)) {
    text += expanded.slice(copied, index);
    copied = index + sign.length;
    const meanings: Record<string, () => string | number> = {
      u: () => number,
      s: () => direction,
      d: () => Math.round(report.seconds),
      T: () => report.totals(argument?.split(',') ?? ['R', 'W', 'D']).join(),
      t: () => timeNow(argument),
      '*': () => paddingFor(text, argument),
    };
    text += meanings[letter]?.() ?? sign;
  }
  return text + expanded.slice(copied);
}
