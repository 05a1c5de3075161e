// A help page as `--help` prints it.
import { wrapped } from '../text-width.js';
import { lastWordOf, spellingOf, type HelpPage, type OptionHelp } from './page.js';

const LINE_WIDTH = 100;
const INDENT = '  ';
const WIDEST_TERM = 32;

type Entry = [term: string, text: string];

/** A term that is too wide for its column stands on a line of its own. */
function entryLines([term, text]: Entry, termWidth: number): string[] {
  const margin = ' '.repeat(termWidth + 2);
  const [first = '', ...rest] = wrapped(text, LINE_WIDTH - INDENT.length - margin.length);
  const later = rest.map((line) => margin + line);
  if (term.length <= termWidth) return [term.padEnd(margin.length) + first, ...later];
  const termLines = wrapped(term, LINE_WIDTH - INDENT.length);
  return [...termLines, margin + first, ...later];
}

function section(title: string, entries: Entry[]): string[] {
  if (entries.length === 0) return [];
  const termWidth = Math.min(WIDEST_TERM, Math.max(...entries.map(([term]) => term.length)));
  const lines = entries.flatMap((entry) => entryLines(entry, termWidth));
  return ['', `${title}:`, ...lines.map((line) => INDENT + line)];
}

function paragraph(text: string): string[] {
  return ['', ...wrapped(text, LINE_WIDTH)];
}

function optionEntry({ forms, text }: OptionHelp): Entry {
  return [forms.map(spellingOf).join(', '), text];
}

export function helpLines(page: HelpPage): string[] {
  const { name, synopsis, summary, paragraphs = [], exitStatus, groups, examples } = page;
  const commands = page.subcommands.map((command): Entry => [lastWordOf(command), command.summary]);
  const operands = page.operands.map((operand): Entry => [operand.name, operand.text]);
  return [
    `Usage: ${name} ${synopsis}`,
    ...[`${summary}.`, ...paragraphs].flatMap(paragraph),
    ...section('Commands', commands),
    ...section('Operands', operands),
    ...groups.flatMap(({ title, options }) => section(title, options.map(optionEntry))),
    ...(exitStatus ? paragraph(exitStatus) : []),
    '',
    'Examples:',
    ...examples.flatMap(([command, purpose]) => [INDENT + command, `${INDENT.repeat(3)}${purpose}`]),
  ];
}

export function helpText(page: HelpPage): string {
  return `${helpLines(page).join('\n')}\n`;
}

export function printHelp(page: HelpPage): void {
  process.stdout.write(helpText(page));
}
