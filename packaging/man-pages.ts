// Help pages as man pages: one for each program, and one for each command of `tapewire`.
import { lastWordOf, spellingOf, type Example, type HelpPage, type OptionHelp } from '../cli/help/page.js';

export interface ManPage {
  name: string;
  section: number;
  /** The page's text, in roff. */
  source: string;
}

type Entry = [term: string, text: string];

const nameOf = (page: HelpPage): string => page.name.replaceAll(' ', '-');
/** rmt's own page is in section 8, and Debian's alternative links to ours. */
const sectionOf = (page: HelpPage): number => (page.name === 'tapewire-rmt' ? 8 : 1);

/** roff would turn these into other characters, and a command could then not be pasted. */
const ESCAPES: Record<string, string> = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '~': '\\(ti', '^': '\\(ha' };

function escaped(text: string): string {
  const line = text.replace(/[\\\-'~^]/g, (character) => ESCAPES[character] ?? character);
  return line.startsWith('.') ? `\\&${line}` : line;
}

const bold = (text: string): string => `\\fB${escaped(text)}\\fR`;

function titled(macro: '.SH' | '.SS', title: string, lines: string[]): string[] {
  return lines.length === 0 ? [] : [`${macro} "${escaped(title)}"`, ...lines];
}

function paragraphs(texts: string[]): string[] {
  return texts.flatMap((text) => ['.PP', escaped(text)]).slice(1);
}

function entries(list: Entry[]): string[] {
  return list.flatMap(([term, text]) => ['.TP', bold(term), escaped(text)]);
}

function optionLines(options: OptionHelp[]): string[] {
  return entries(options.map(({ forms, text }) => [forms.map(spellingOf).join(', '), text]));
}

function operandLines({ operands }: HelpPage): string[] {
  return entries(operands.map(({ name, text }) => [name, text]));
}

function exampleLines(examples: Example[]): string[] {
  const linesOf = ([command, purpose]: Example): string[] => {
    const shown = ['.RS 4', '.nf', bold(command), '.fi', '.RE'];
    return ['.PP', escaped(purpose), ...shown];
  };
  return examples.flatMap(linesOf).slice(1);
}

function descriptionLines(page: HelpPage): string[] {
  return paragraphs([`${page.summary}.`, ...(page.paragraphs ?? [])]);
}

function optionSection({ groups }: HelpPage): string[] {
  const lines = groups.flatMap(({ title, options }) =>
    groups.length === 1 ? optionLines(options) : titled('.SS', title, optionLines(options)),
  );
  return titled('.SH', 'OPTIONS', lines);
}

/** Describes a command that has no man page of its own. Its parent's options are not repeated. */
function subsection(command: HelpPage, parent: HelpPage): string[] {
  const inherited = parent.groups.flatMap(({ options }) => options);
  const own = command.groups.flatMap(({ options }) => options).filter((option) => !inherited.includes(option));
  const lines = [...descriptionLines(command), ...operandLines(command), ...optionLines(own)];
  return titled('.SS', `${command.name} ${command.synopsis}`, lines);
}

function commandSection(page: HelpPage, hasOwnPage: (command: HelpPage) => boolean): string[] {
  const lines = page.subcommands.flatMap((command) => {
    if (!hasOwnPage(command)) return subsection(command, page);
    return entries([[lastWordOf(command), `${command.summary}. See ${nameOf(command)}(1).`]]);
  });
  return titled('.SH', 'COMMANDS', lines);
}

function seeAlso(page: HelpPage, programs: HelpPage[]): string[] {
  const others = programs.filter((program) => program !== page);
  const references = others.map((program) => `${program.name}(${sectionOf(program)})`).join(', ');
  const folder = '/usr/share/doc/tapewire, or share/doc/tapewire in the tarball';
  const start = page.manual ? `docs/${page.manual}` : 'README.md';
  return paragraphs([references, `The manual is in ${folder}. Start with ${start}.`]);
}

export function manPages(programs: HelpPage[], version: string, date: Date): ManPage[] {
  const pages = programs.flatMap((program) => [program, ...program.subcommands]);
  const hasOwnPage = (command: HelpPage): boolean => pages.includes(command);
  const day = date.toISOString().slice(0, 10);
  return pages.map((page) => {
    const name = nameOf(page);
    const section = sectionOf(page);
    const included = page.subcommands.filter((command) => !hasOwnPage(command));
    const examples = [page, ...included].flatMap((command) => command.examples);
    const lines = [
      `.TH ${escaped(name.toUpperCase())} ${section} ${day} "Tapewire ${version}" "Tapewire Manual"`,
      // A hyphen at the end of a line would pass for part of an option or a path.
      '.nh',
      '.ad l',
      ...titled('.SH', 'NAME', [`${escaped(name)} \\- ${escaped(page.summary)}`]),
      ...titled('.SH', 'SYNOPSIS', [`${bold(page.name)} ${escaped(page.synopsis)}`]),
      ...titled('.SH', 'DESCRIPTION', [...descriptionLines(page), ...operandLines(page)]),
      ...commandSection(page, hasOwnPage),
      ...optionSection(page),
      ...titled('.SH', 'EXIT STATUS', paragraphs(page.exitStatus ? [page.exitStatus] : [])),
      ...titled('.SH', 'ENVIRONMENT', entries(Object.entries(page.variables ?? {}))),
      ...titled('.SH', 'FILES', entries(Object.entries(page.files ?? {}))),
      ...titled('.SH', 'EXAMPLES', exampleLines(examples)),
      ...titled('.SH', 'SEE ALSO', seeAlso(page, programs)),
    ];
    return { name, section, source: `${lines.join('\n')}\n` };
  });
}
