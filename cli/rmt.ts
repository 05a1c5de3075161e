import { parseArgs } from 'node:util';
import { openLocal } from '../devices/open-local.js';
import { dialectNamed } from '../protocol/dialects.js';
import type { SessionHost } from '../server/request-handler.js';
import { runSession } from '../server/session.js';
import { reasonOf, usageError } from '../shared/errors.js';
import { defaultDataFolder } from '../shared/folders.js';
import { abortOn, complain, runProgram, version } from './program.js';
import { stdioLink } from './stdio-link.js';

const HELP = `Usage: tapewire-rmt [--data DIR] [--dialect NAME]

Serves the rmt protocol on standard input and output, in place of /etc/rmt.

  --data DIR      the data folder whose drives are /dev/rmt0, /dev/nrmt0, ...
  --dialect NAME  the numbers that clients send: linux (default), bsd, freebsd, netbsd, openbsd, solaris

Examples:
  tar --rsh-command=/usr/bin/ssh --rmt-command=tapewire-rmt -cf vault:/dev/nst0 /home
  RSH=ssh RMT=tapewire-rmt dump -0f vault:/dev/nst0 /home
`;

const OPTIONS = {
  data: { type: 'string' },
  dialect: { type: 'string' },
  // As a login shell it is called with "-c COMMAND". It serves rmt whatever the command.
  command: { type: 'string', short: 'c' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

function readFlags(): ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>['values'] {
  try {
    return parseArgs({ options: OPTIONS }).values;
  } catch (error) {
    throw usageError(`${reasonOf(error).split('. ')[0]}; see tapewire-rmt --help`);
  }
}

await runProgram('tapewire-rmt', async () => {
  const flags = readFlags();
  if (flags.help || flags.version) {
    process.stdout.write(flags.help ? HELP : `${version()}\n`);
    return 0;
  }
  const dataFolder = flags.data ?? defaultDataFolder();
  const host: SessionHost = {
    dialect: dialectNamed(flags.dialect ?? 'linux'),
    open: (name, openFlags, signal) => openLocal(name, openFlags, { dataFolder, signal }),
    report: () => undefined,
  };
  const { error } = await runSession(stdioLink(), host, abortOn('SIGTERM', 'SIGINT', 'SIGHUP'));
  if (error) complain('tapewire-rmt', error.message);
  return error ? 1 : 0;
});
