// The candidates for completion, in any shell.
import type { HelpPage, OptionForm } from '../../cli/help/page.js';

export type Candidates = 'files' | 'folders' | 'nothing' | readonly string[];

const NAMES_OF_FILES = ['FILE', 'PATH', 'ADDRESS', 'PROGRAM', 'COMMAND'];

/** Returns the candidates for an option's value, by its placeholder in the help. */
export function candidatesFor(value: string): Candidates {
  if (value.includes('|')) return value.split('|');
  if (value === 'DIR') return 'folders';
  return NAMES_OF_FILES.includes(value) ? 'files' : 'nothing';
}

export function formsIn({ groups }: HelpPage): (OptionForm & { text: string })[] {
  const options = groups.flatMap((group) => group.options);
  return options.flatMap(({ forms, text }) => forms.map((form) => ({ ...form, text })));
}

export function functionNameOf({ name }: HelpPage): string {
  return `_${name.replace(/\W/g, '_')}`;
}
