import { checkedRemote, type Remote } from '../client/address.js';
import { usageError } from '../shared/system/errors.js';
import { HELP_OPTION, VERSION_OPTION, type HelpPage } from './help/page.js';

export const RSH_PAGE: HelpPage = {
  name: 'tapewire-rsh',
  synopsis: '[-l USER] HOST [RMT-COMMAND]',
  summary: "Stand in for rsh, and carry a program's rmt requests to a server",
  paragraphs: [
    'It uses ssh, or the server in TAPEWIRE_SERVER with the token in TAPEWIRE_TOKEN_FILE. ' +
      'It waits for the reply to each request, so "tapewire run" is much faster over a distance.',
  ],
  operands: [],
  groups: [
    {
      title: 'Options',
      options: [{ forms: [{ letter: 'l', value: 'USER' }], text: 'Log in as this user' }, HELP_OPTION, VERSION_OPTION],
    },
  ],
  subcommands: [],
  examples: [
    ['tar --rsh-command="$(command -v tapewire-rsh)" -cf vault:/dev/nrmt0 /home', 'Use it with GNU tar.'],
    ['RSH=tapewire-rsh dump -0f vault:/dev/nrmt0 /home', 'Use it with dump.'],
  ],
  manual: 'stock-programs.md',
};

/**
 * Takes `host [-l user] command` from tar, cpio and dump, and `[-l user] host command` from xfsdump. As for rsh, and
 * unlike for parseArgs, options end where the command starts.
 */
export function parseRshArguments(words: string[]): { remote: Remote; command: string } {
  let user: string | undefined;
  let host: string | undefined;
  const rest = [...words];
  for (let word = rest[0]; word !== undefined; word = rest[0]) {
    const startsCommand = host !== undefined && !word.startsWith('-');
    if (startsCommand) break;
    rest.shift();
    if (word === '-n' || word === '--') continue;
    if (word.startsWith('-l')) user = word === '-l' ? rest.shift() : word.slice(2);
    else if (word.startsWith('-')) throw usageError(`there is no option ${word}; put ssh's options in TAPEWIRE_SSH`);
    else host = word;
  }
  if (host === undefined) throw usageError('no host was given; see tapewire-rsh --help');
  const at = host.lastIndexOf('@');
  const remote = {
    user: user ?? (at > 0 ? host.slice(0, at) : undefined),
    host: host.slice(at + 1).replace(/^\[(.*)\]$/, '$1'),
  };
  return { remote: checkedRemote(remote), command: rest.join(' ') };
}

/** What stock programs ask for by default. */
const DEFAULT_COMMANDS = [
  '',
  '/etc/rmt',
  '/usr/sbin/rmt',
  '/sbin/rmt',
  '/usr/libexec/rmt',
  '/usr/lib/tar/rmt',
  '/usr/local/libexec/rmt',
];

/** Returns the command that the user chose, or undefined for a program's default, which we may replace. */
export function rmtCommandFor(asked: string): string | undefined {
  return DEFAULT_COMMANDS.includes(asked) ? undefined : asked;
}
