// What a shell can offer on a command line, whichever shell it is.
import type { HelpPage, OptionForm } from '../../cli/help/page.js';

export type Offer = 'files' | 'folders' | 'nothing' | readonly string[];

const NAMES_OF_FILES = ['FILE', 'PATH', 'ADDRESS', 'PROGRAM', 'COMMAND'];

/** For the value of an option, by its placeholder in the help. */
export function offerFor(value: string): Offer {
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
