// The page of `tapewire` itself, with those of all its commands below it.
import type { Command, Operand } from '../command.js';
import { COMMANDS } from '../commands/all.js';
import { RUN_PAGE } from '../run/flags.js';
import { TAR_PAGE } from '../tar/help-page.js';
import { HELP_OPTION, lastWordOf, optionsIn, VERSION_OPTION, type HelpPage, type OptionHelp } from './page.js';

function operandSynopsis([name, { array, demandOption }]: [string, Operand]): string {
  const inner = name.toUpperCase() + (array ? '...' : '');
  return demandOption ? inner : `[${inner}]`;
}

function pageOf(command: Command, parent: string, inherited: OptionHelp[]): HelpPage {
  const { summary, paragraphs, exitStatus, examples, manual, subcommands = [] } = command;
  const name = `${parent} ${command.name}`;
  const operands = Object.entries(command.operands ?? {});
  const options = [...optionsIn(command.flags), ...inherited];
  const synopsis = subcommands.length > 0 ? ['COMMAND', '[OPTION...]'] : ['[OPTION...]'];
  return {
    name,
    synopsis: [...synopsis, ...operands.map(operandSynopsis)].join(' '),
    summary,
    paragraphs,
    exitStatus,
    examples,
    manual,
    operands: operands.map(([key, { describe, completions }]) => ({
      name: key.toUpperCase(),
      text: describe,
      choices: completions,
    })),
    groups: [{ title: 'Options', options }],
    subcommands: subcommands.map((subcommand) => pageOf(subcommand, name, options)),
  };
}

const COMMAND_PAGES = [TAR_PAGE, RUN_PAGE, ...COMMANDS.map((command) => pageOf(command, 'tapewire', [HELP_OPTION]))];

const HELP_PAGE: HelpPage = {
  name: 'tapewire help',
  synopsis: '[COMMAND...]',
  summary: 'Explain a command',
  operands: [{ name: 'COMMAND', text: 'The words that start it', choices: COMMAND_PAGES.map(lastWordOf) }],
  groups: [],
  subcommands: [],
  examples: [['tapewire help tape load', 'Print the same as "tapewire tape load --help".']],
};

export const TAPEWIRE_PAGE: HelpPage = {
  name: 'tapewire',
  synopsis: 'COMMAND [ARGUMENT...]',
  summary: 'Back up to local and remote tapes, and serve tape drives',
  paragraphs: [
    'An address is a local path such as /dev/nst0, or [USER@]HOST:PATH for another machine. That machine is reached ' +
      'through ssh, unless TAPEWIRE_SERVER names a server. An address can also be a URL that starts with ssh, tcp, ' +
      'tls, ws, wss or s3.',
    '/dev/rmt0 is a virtual drive that rewinds when it is closed, and /dev/nrmt0 is the same drive without that.',
  ],
  operands: [],
  groups: [{ title: 'Options', options: [HELP_OPTION, VERSION_OPTION] }],
  subcommands: [...COMMAND_PAGES, HELP_PAGE],
  examples: [
    ['tapewire tar -cf vault:/dev/nst0 /home', 'Write an archive to a remote drive.'],
    ['tapewire serve', 'Start a server with one virtual drive.'],
    ['tapewire help restore', 'Read about one command.'],
  ],
  variables: {
    TAPE: 'The address to use when none is given',
    TAPEWIRE_SERVER: 'The URL of a server, to which HOST:PATH addresses then go',
    TAPEWIRE_TOKEN_FILE: "A file with that server's token",
    TAPEWIRE_SSH: 'The ssh command line',
    TAPEWIRE_DATA: 'The data folder of local virtual drives',
  },
  files: {
    '~/.config/tapewire/backup.toml': 'The backup plan, unless --plan names another',
    '~/.config/tapewire/hosts.toml': 'How to reach each host',
    '~/.config/tapewire/server.toml, /etc/tapewire/server.toml': "The server's settings",
    '~/.local/share/tapewire': "The data folder, with the virtual tapes and the server's token",
    '~/.local/state/tapewire': 'The catalogs of backup plans',
  },
  manual: 'addresses.md',
};
