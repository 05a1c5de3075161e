import { parseArgs } from 'node:util';
import { dialectNamed } from '../protocol/dialects.js';
import { asksForUname } from '../protocol/remote-commands.js';
import { parseDriveBuffer } from '../server/drive-buffer/setting.js';
import { MOST_RESUME_TIMEOUT, RIGHTS, type Right } from '../server/options.js';
import { serveVisitor } from '../server/resuming/serve-visitor.js';
import { SessionFolder } from '../server/resuming/session-folder.js';
import { resolveSettings } from '../server/settings/resolve.js';
import { standaloneVisitor, type StandaloneOptions } from '../server/standalone.js';
import type { SessionEvent } from '../session/host.js';
import { parseChangerSetting } from '../shared/device/changer-setting.js';
import { checkedStoreUrl } from '../shared/device/store-url.js';
import { reasonOf, usageError } from '../shared/system/errors.js';
import { parseCount } from '../shared/text/sizes.js';
import { abortOn, complain, runProgram, version } from './program.js';
import { stdioLink } from './stdio-link.js';

const HELP = `Usage: tapewire-rmt [OPTION...]

Serves the rmt protocol on standard input and output, in place of /etc/rmt. It opens what its user
may open; with a settings file, only what that exports; with --files or --device, only those.

  --config FILE    the settings of "tapewire serve"
  --user NAME      act as this user of the settings
  --files DIR      export the files in a folder; repeatable
  --device PATH    export a drive or one file, as PATH or NAME=PATH; repeatable
  --changer PATH   the robot of the real drives' library, such as /dev/sg3
  --drive-buffer SIZE
                   memory that keeps the drive streaming, such as 2G
  --resume-timeout SECONDS
                   how long a transfer waits for a lost link; 0 for not at all (default 600)
  --right RIGHT    read, append or write (default)
  --data DIR       the data folder whose drives are /dev/rmt0, /dev/nrmt0, ...
  --store URL      a bucket that has those drives instead, as s3://BUCKET/PREFIX
  --dialect NAME   the numbers that clients send: linux (default), bsd, freebsd, netbsd, openbsd, solaris

Examples:
  tar --rsh-command=/usr/bin/ssh --rmt-command=tapewire-rmt -cf vault:/dev/nst0 /home
  restrict,command="tapewire-rmt --device /dev/nst0 --right append" ssh-ed25519 AAAA...
`;

const OPTIONS = {
  config: { type: 'string' },
  user: { type: 'string' },
  files: { type: 'string', multiple: true },
  device: { type: 'string', multiple: true },
  changer: { type: 'string' },
  'drive-buffer': { type: 'string' },
  'resume-timeout': { type: 'string' },
  right: { type: 'string' },
  data: { type: 'string' },
  store: { type: 'string' },
  dialect: { type: 'string' },
  // As a login shell it is called with "-c COMMAND". It serves rmt for any command but uname.
  command: { type: 'string', short: 'c' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

type Flags = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>['values'];

/** Replies that a stalled connection has not taken would keep the process alive for ever. */
const LAST_REPLIES_MS = 2000;

function readFlags(): Flags {
  try {
    return process.argv.length > 2 ? parseArgs({ options: OPTIONS }).values : {};
  } catch (error) {
    throw usageError(`${reasonOf(error).split(/\.\s/)[0]}; see tapewire-rmt --help`);
  }
}

async function readOptions(flags: Flags): Promise<StandaloneOptions> {
  const { config, user, files, device: devices, changer, right, data, store, dialect } = flags;
  if (right !== undefined && !RIGHTS.includes(right as Right)) {
    throw usageError(`--right takes ${RIGHTS.join(', ')}, not "${right}"`);
  }
  if (changer !== undefined) parseChangerSetting(changer, '--changer');
  const { 'drive-buffer': bufferSize, 'resume-timeout': seconds } = flags;
  // Flags in a forced command name all that the key may reach, whatever a settings file exports besides.
  const exported = (files ?? devices) && { files: files ?? [], devices: devices ?? [], drives: 0 };
  const settings = await resolveSettings(
    {
      ...exported,
      data,
      store: store === undefined ? undefined : checkedStoreUrl(store, '--store'),
      changer,
      driveBuffer: bufferSize === undefined ? undefined : parseDriveBuffer(bufferSize, '--drive-buffer'),
      resumeTimeout: seconds === undefined ? undefined : parseCount(seconds, '--resume-timeout', MOST_RESUME_TIMEOUT),
      dialect: dialect === undefined ? undefined : dialectNamed(dialect).name,
    },
    config,
  );
  return { ...settings, user, right: right as Right | undefined };
}

/** The flags that say who the user is, and what they may reach. */
function identifyingFlags({ user, right, files, device, data, changer, store }: Flags): string {
  // Without a store it is what earlier releases give, whose sessions may still be waiting.
  return JSON.stringify([user, right, files, device, data, changer, ...(store === undefined ? [] : [store])]);
}

void runProgram('tapewire-rmt', async () => {
  const flags = readFlags();
  if (flags.help || flags.version) {
    process.stdout.write(flags.help ? HELP : `${version()}\n`);
    return 0;
  }
  let hasLostLink = false;
  const onEvent = (event: SessionEvent): void => {
    // A stock client takes no notices, but ssh carries stderr to its user.
    if (event.type === 'notice' && !event.isSent) complain('tapewire-rmt', event.text);
    // cpio takes a failed write for the end of its tape, and says nothing of the close that then fails too.
    if (event.type === 'close' && event.error && event.transfer.lastError) complain('tapewire-rmt', event.error.reason);
    if (event.type === 'link-lost') hasLostLink = true;
  };
  const visitor = await standaloneVisitor(identifyingFlags(flags), () => readOptions(flags), onEvent);
  // sshd passes on what the client asked for in this variable, when it runs a forced command in its place.
  if (asksForUname(process.env.SSH_ORIGINAL_COMMAND ?? flags.command ?? '')) {
    process.stdout.write(`${visitor.host.dialect.uname}\n`);
    return 0;
  }
  const stop = abortOn('SIGTERM', 'SIGINT', 'SIGHUP');
  const sessions = new SessionFolder((text) => visitor.host.report({ type: 'notice', text, isSent: false }), stop);
  const { error } = await serveVisitor(stdioLink(), visitor, sessions, stop);
  if (error) complain('tapewire-rmt', error.message);
  if (hasLostLink) setTimeout(() => process.exit(), LAST_REPLIES_MS).unref();
  return error ? 1 : 0;
});
