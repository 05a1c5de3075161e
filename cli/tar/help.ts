import { GROUPS, type Row } from './option-table.js';

const SPELLING_WIDTH = 37;
const LINE_WIDTH = 78;

function valueSpelling(valueName: string): string {
  if (valueName === '') return '';
  return valueName.startsWith('[') ? `[=${valueName.slice(1)}` : `=${valueName}`;
}

function spellingOf([[name], letter, valueName]: Row): string {
  if (name === letter) return `-${letter}`;
  const long = `--${name}${valueSpelling(valueName)}`;
  return letter ? `-${letter}, ${long}` : long;
}

/** An option's forms, and then its help. Forms that are too wide for their column stand on lines of their own. */
function linesFor(forms: Row[], help: string): string[] {
  const lines: string[] = [];
  let line = forms[0]?.[1] ? '' : '    ';
  for (const [index, form] of forms.entries()) {
    const spelling = spellingOf(form) + (index < forms.length - 1 ? ', ' : '');
    if (line.length + spelling.length > LINE_WIDTH) {
      lines.push(line.trimEnd());
      line = '    ';
    }
    line += spelling;
  }
  if (line.length > SPELLING_WIDTH) return [...lines, line, `${' '.repeat(SPELLING_WIDTH)} ${help}`];
  return [...lines, `${line.padEnd(SPELLING_WIDTH)} ${help}`];
}

function groupLines(title: string, rows: readonly Row[]): string[] {
  const options: { forms: Row[]; help: string }[] = [];
  for (const row of rows) {
    const [, , , help] = row;
    if (help) options.push({ forms: [], help });
    options.at(-1)?.forms.push(row);
  }
  const lines = options.flatMap(({ forms, help }) => linesFor(forms, help));
  return [`${title}:`, ...lines.map((line) => `  ${line}`), ''];
}

export function tarHelp(): string[] {
  return [
    'Usage: tapewire tar OPERATION [OPTION...] [NAME...]',
    '',
    ...Object.entries(GROUPS).flatMap(([title, rows]) => groupLines(title, rows)),
    'Options in the variable TAR_OPTIONS are read first.',
    'Exit status: 0 all is exact; 1 files differ or changed while being read; 2 something failed.',
    '',
    'Examples:',
    '  tapewire tar -cvf vault:/dev/nst0 -b 512 /home',
    '  tapewire tar -xf vault:/dev/nst0 -C /tmp/restore home/me',
    '  tapewire tar -c -g home.snar -f vault:/backups/monday.tar /home',
  ];
}
