// Finds the help page that a command line asks for.
import { usageError, type TapeError } from '../../shared/system/errors.js';
import { lastWordOf, type HelpPage } from './page.js';
import { TAPEWIRE_PAGE } from './tapewire-page.js';

const HELP_FLAGS = ['--help', '-h'];

function subcommandNamed(page: HelpPage, word: string): HelpPage | undefined {
  return page.subcommands.find((subcommand) => lastWordOf(subcommand) === word);
}

/** Flags and operands may stand between the words of the command. */
export function pageAmong(words: string[]): HelpPage {
  let page = TAPEWIRE_PAGE;
  for (const word of words) page = subcommandNamed(page, word) ?? page;
  return page;
}

function noSuchCommand(page: HelpPage, word: string): TapeError {
  const names = page.subcommands.map(lastWordOf).join(', ');
  return usageError(`there is no command "${page.name} ${word}"; choose one of ${names}`);
}

/** Checks only the first word, since behind a flag a word may be that flag's value. */
export function requireKnownCommand([first]: string[]): void {
  if (first === undefined || first.startsWith('-') || subcommandNamed(TAPEWIRE_PAGE, first)) return;
  throw noSuchCommand(TAPEWIRE_PAGE, first);
}

/** Each word must name a command, until one is reached that has none below it. */
function pageNamedBy(words: string[]): HelpPage {
  let page = TAPEWIRE_PAGE;
  for (const word of words) {
    if (page.subcommands.length === 0) break;
    const subcommand = subcommandNamed(page, word);
    if (!subcommand) throw noSuchCommand(page, word);
    page = subcommand;
  }
  return page;
}

export function pageAskedFor(words: string[]): HelpPage | undefined {
  const others = words.filter((word) => !HELP_FLAGS.includes(word));
  if (others[0] === 'help') return pageNamedBy(others.slice(1));
  if (others.length < words.length) return pageAmong(others);
  // As in "tapewire tape help". Behind any other word, "help" is the name of a file or a tape.
  const page = pageAmong(words.slice(0, -1));
  return ['tapewire', ...words].join(' ') === `${page.name} help` ? page : undefined;
}
