import type { HelpPage, OptionForm, OptionHelp } from '../help/page.js';
import { GROUPS, type Row } from './option-table.js';

function formsOf([[name, ...synonyms], letter, valueName]: Row): OptionForm[] {
  const isValueOptional = valueName.startsWith('[');
  const value = (isValueOptional ? valueName.slice(1, -1) : valueName) || undefined;
  const main = { letter: letter || undefined, name: name === letter ? undefined : name, value, isValueOptional };
  return [main, ...synonyms.map((synonym) => ({ name: synonym, value, isValueOptional }))];
}

function optionsOf(rows: readonly Row[]): OptionHelp[] {
  const options: OptionHelp[] = [];
  for (const row of rows) {
    const [, , , text] = row;
    if (text) options.push({ forms: [], text });
    options.at(-1)?.forms.push(...formsOf(row));
  }
  return options;
}

export const TAR_PAGE: HelpPage = {
  name: 'tapewire tar',
  synopsis: 'OPERATION [OPTION...] [NAME...]',
  summary: "Create, list and restore archives, with GNU tar's options",
  paragraphs: ['The archive may be at any address. Options in the variable TAR_OPTIONS are read first.'],
  operands: [],
  groups: Object.entries(GROUPS).map(([title, rows]) => ({ title, options: optionsOf(rows) })),
  subcommands: [],
  exitStatus:
    'The exit status is 0 if all is exact, 1 if files differ or changed while they were read, ' +
    'and 2 if something failed.',
  examples: [
    ['tapewire tar -cvf vault:/dev/nst0 -b 512 /home', 'Write an archive to a remote drive.'],
    ['tapewire tar -xf vault:/dev/nst0 -C /tmp/restore home/me', 'Restore one folder.'],
    ['tapewire tar -c -g home.snar -f vault:/backups/monday.tar /home', 'Store what has changed since the snapshot.'],
  ],
  manual: 'tar.md',
};
