// The flags of `tapewire-rmt`. That program starts once for each open, so it uses Node's own parser and not yargs.
import { parseArgs } from 'node:util';
import { RIGHTS } from '../server/options.js';
import { reasonOf, usageError } from '../shared/system/errors.js';
import { DIALECT_CHOICES } from './help/common-flags.js';
import { HELP_OPTION, optionsIn, VERSION_OPTION, type HelpPage } from './help/page.js';

const DESCRIBED_FLAGS = {
  config: { type: 'string', valueName: 'FILE', describe: 'The settings file of "tapewire serve"' },
  user: { type: 'string', valueName: 'NAME', describe: 'Act as this user of the settings' },
  files: { type: 'string', multiple: true, valueName: 'DIR', describe: 'Export the files in a folder; repeatable' },
  device: {
    type: 'string',
    multiple: true,
    valueName: 'PATH',
    describe: 'Export a drive or one file, as PATH or NAME=PATH; repeatable',
  },
  right: { type: 'string', valueName: RIGHTS.join('|'), describe: 'What the client may do (default write)' },
  changer: { type: 'string', valueName: 'PATH', describe: "The robot of the real drives' library, such as /dev/sg3" },
  'drive-buffer': { type: 'string', valueName: 'SIZE', describe: 'Memory that keeps the drive streaming, such as 2G' },
  'resume-timeout': {
    type: 'string',
    valueName: 'SECONDS',
    describe: 'How long a transfer waits for a lost link; 0 for not at all (default 600)',
  },
  data: { type: 'string', valueName: 'DIR', describe: 'The data folder of the virtual drives' },
  store: {
    type: 'string',
    valueName: 'URL',
    describe: 'Keep the virtual drives in a bucket, given as s3://BUCKET/PREFIX',
  },
  dialect: {
    type: 'string',
    valueName: DIALECT_CHOICES,
    describe: "The system of clients that are not Tapewire's (default linux)",
  },
} as const;

const OPTIONS = {
  ...DESCRIBED_FLAGS,
  // A login shell is called with "-c COMMAND". Any command but uname gets rmt.
  command: { type: 'string', short: 'c' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

export type RmtFlags = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>['values'];

export function readRmtFlags(words: string[]): RmtFlags {
  try {
    return words.length > 0 ? parseArgs({ args: words, options: OPTIONS }).values : {};
  } catch (error) {
    throw usageError(`${reasonOf(error).split(/\.\s/)[0]}; see tapewire-rmt --help`);
  }
}

export const RMT_PAGE: HelpPage = {
  name: 'tapewire-rmt',
  synopsis: '[OPTION...]',
  summary: 'Serve the rmt protocol on standard input and output, in place of /etc/rmt',
  paragraphs: [
    'sshd starts it for a client. By default it opens whatever its user may open. If there is a settings file, it ' +
      'opens only what that file exports. With --files or --device, it opens only those.',
  ],
  operands: [],
  groups: [{ title: 'Options', options: [...optionsIn(DESCRIBED_FLAGS), HELP_OPTION, VERSION_OPTION] }],
  subcommands: [],
  examples: [
    [
      'tar --rsh-command=/usr/bin/ssh --rmt-command=tapewire-rmt -cf vault:/dev/nst0 /home',
      'Have GNU tar start it on the other machine.',
    ],
    [
      'restrict,command="tapewire-rmt --device /dev/nst0 --right append" ssh-ed25519 AAAA...',
      'In authorized_keys, restrict an ssh key to appending on one drive.',
    ],
  ],
  manual: 'server.md',
};
