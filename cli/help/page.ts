// The help of a command. `--help`, the man pages and the shells' completion are all made from these pages.

export interface OptionForm {
  letter?: string | undefined;
  /** The long name, without its dashes. */
  name?: string | undefined;
  /** A placeholder such as FILE, or the choices with bars between them. */
  value?: string | undefined;
  isValueOptional?: boolean;
}

/** One option, or several that share an explanation. */
export interface OptionHelp {
  forms: OptionForm[];
  text: string;
}

export interface OptionGroup {
  title: string;
  options: OptionHelp[];
}

export interface OperandHelp {
  name: string;
  text: string;
  /** The words for a shell's completion. Without them, the shell completes file names. */
  choices?: readonly string[] | undefined;
  /** Whether all that follows the operand belongs to another program. */
  startsProgram?: boolean;
}

export type Example = readonly [command: string, purpose: string];

/** The parts of a page that are prose. */
export interface Prose {
  summary: string;
  paragraphs?: string[];
  exitStatus?: string;
  examples: Example[];
  /** The page of the manual that says more, such as `backups.md`. */
  manual?: string;
}

export interface HelpPage extends Prose {
  /** The words that start the command, such as `tapewire tape load`. */
  name: string;
  /** What follows those words. */
  synopsis: string;
  operands: OperandHelp[];
  groups: OptionGroup[];
  subcommands: HelpPage[];
  /** Only the man page lists the variables and the files. */
  variables?: Record<string, string>;
  files?: Record<string, string>;
}

/** What a table of flags says about each, beside what its parser needs. */
export interface DescribedFlag {
  describe: string;
  valueName?: string;
  alias?: string;
  /** A switch that is on by default is shown as `--no-NAME`. */
  default?: unknown;
}

export const HELP_OPTION: OptionHelp = { forms: [{ letter: 'h', name: 'help' }], text: 'Print the help' };
export const VERSION_OPTION: OptionHelp = { forms: [{ name: 'version' }], text: 'Print the version' };

export function optionsIn(flags: Record<string, DescribedFlag>): OptionHelp[] {
  return Object.entries(flags).map(([name, { describe, valueName, alias, default: preset }]) => ({
    forms: [{ letter: alias, name: preset === true ? `no-${name}` : name, value: valueName }],
    text: describe,
  }));
}

export function spellingOf({ letter, name, value, isValueOptional }: OptionForm): string {
  const spellings = [letter && `-${letter}`, name && `--${name}`].filter(Boolean).join(', ');
  if (value === undefined) return spellings;
  if (name === undefined) return `${spellings} ${value}`;
  return isValueOptional ? `${spellings}[=${value}]` : `${spellings}=${value}`;
}

/** Returns a subcommand's own name, such as `load`. */
export function lastWordOf({ name }: HelpPage): string {
  return name.slice(name.lastIndexOf(' ') + 1);
}

export function pageAndAllBelow(page: HelpPage): HelpPage[] {
  return [page, ...page.subcommands.flatMap(pageAndAllBelow)];
}
