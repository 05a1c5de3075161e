// Tells whether a command line asks for help, and about what.
import { usageError } from '../../shared/system/errors.js';
import { lastWordOf, type HelpPage } from './page.js';
import { TAPEWIRE_PAGE } from './tapewire-page.js';

const HELP_FLAGS = ['--help', '-h'];

function subcommandNamed(page: HelpPage, word: string): HelpPage | undefined {
  return page.subcommands.find((subcommand) => lastWordOf(subcommand) === word);
}

/** Flags and operands may stand between the words of the command. */
function pageAmong(words: string[]): HelpPage {
  let page = TAPEWIRE_PAGE;
  for (const word of words) page = subcommandNamed(page, word) ?? page;
  return page;
}

/** Each word must name a command, until one is reached that has none below it. */
function pageNamedBy(words: string[]): HelpPage {
  let page = TAPEWIRE_PAGE;
  for (const word of words) {
    if (page.subcommands.length === 0) break;
    const subcommand = subcommandNamed(page, word);
    if (!subcommand) {
      const names = page.subcommands.map(lastWordOf).join(', ');
      throw usageError(`${page.name} has no command "${word}"; choose one of ${names}`);
    }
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
