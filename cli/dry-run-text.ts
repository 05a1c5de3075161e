// What `tapewire backup --dry-run` prints.
import type { DryRun, ForeseenTape } from '../backup/running/dry-run.js';
import type { PartEstimate } from '../backup/storing/estimate.js';
import { counted } from '../shared/text/counted.js';
import { formatSize } from '../shared/text/sizes.js';

const USES: Record<ForeseenTape['use'], string> = {
  append: 'appended to',
  blank: 'blank',
  unknown: 'if it proves blank',
  recycle: 'RECYCLED, as nothing on it is kept',
};

function partLine({ folder, files, bytes, failure }: PartEstimate): string {
  const what =
    failure === undefined ? `${counted(files, 'file')}, ${formatSize(bytes)}` : `would NOT be stored: ${failure}`;
  return `  ${folder ?? 'single files'}: ${what}`;
}

function tapeLines({ tapes, hasChanger, shortage }: DryRun): string[] {
  const lines = tapes.map(({ name, use, room }, index) => {
    const condition = index > 0 && tapes[index - 1]?.room === undefined ? 'if that fills, ' : '';
    return `  ${condition}${name}: ${USES[use]}${room === undefined ? '' : `, with room for ${formatSize(room)}`}`;
  });
  if (shortage) {
    return ['The run would FAIL for want of a tape:', ...lines, ...shortage.map((line) => `  ${line}`)];
  }
  if (hasChanger) return ['It would write on these tapes:', ...lines];
  const start = 'It would write on the tape in the drive, and ask for more';
  return lines.length > 0 ? [`${start} by name:`, ...lines] : [`${start} as they fill.`];
}

function strangersLine({ strangers }: DryRun): string[] {
  if (strangers.length === 0) return [];
  return [
    `But before it recycles or fails, it would look at ${strangers.join(', ')}, and take any that is empty or forgotten.`,
  ];
}

export function dryRunLines(dryRun: DryRun): string[] {
  const { level, base, parts, bytes } = dryRun;
  const since = base === undefined ? '' : ` on top of ${base}`;
  return [
    `A level ${level}${since} would store about ${formatSize(bytes)}:`,
    ...parts.map(partLine),
    ...tapeLines(dryRun),
    ...strangersLine(dryRun),
  ];
}
