import { dialectNamed } from '../protocol/dialects.js';
import { asksForUname } from '../protocol/remote-commands.js';
import { parseDriveBuffer } from '../server/drive-buffer/setting.js';
import { MAX_RESUME_TIMEOUT, RIGHTS, type Right } from '../server/options.js';
import { serveConnection } from '../server/resuming/serve-connection.js';
import { SessionFolder } from '../server/resuming/session-folder.js';
import { resolveSettings } from '../server/settings/resolve.js';
import { standaloneLogin, type StandaloneOptions } from '../server/standalone.js';
import type { SessionEvent } from '../session/host.js';
import { parseChangerSetting } from '../shared/device/changer-setting.js';
import { checkedStoreUrl } from '../shared/device/store-url.js';
import { usageError } from '../shared/system/errors.js';
import { parseCount } from '../shared/text/counted.js';
import { printHelp } from './help/text.js';
import { abortOn, complain, runProgram, version } from './program.js';
import { readRmtFlags, RMT_PAGE, type RmtFlags } from './rmt-flags.js';
import { stdioLink } from './stdio-link.js';

/** Replies that a stalled connection has not taken would keep the process alive for ever. */
const LAST_REPLIES_MS = 2000;

async function readOptions(flags: RmtFlags): Promise<StandaloneOptions> {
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
      resumeTimeout: seconds === undefined ? undefined : parseCount(seconds, '--resume-timeout', MAX_RESUME_TIMEOUT),
      dialect: dialect === undefined ? undefined : dialectNamed(dialect).name,
    },
    config,
  );
  return { ...settings, user, right: right as Right | undefined, isNarrowed: exported !== undefined };
}

/** The flags that say who the user is, and what they may reach. */
function identifyingFlags({ user, right, files, device, data, changer, store }: RmtFlags): string {
  return JSON.stringify([user, right, files, device, data, changer, store]);
}

void runProgram('tapewire-rmt', async () => {
  const flags = readRmtFlags(process.argv.slice(2));
  if (flags.help || flags.version) {
    if (flags.help) printHelp(RMT_PAGE);
    else process.stdout.write(`${version()}\n`);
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
  const login = await standaloneLogin(identifyingFlags(flags), () => readOptions(flags), onEvent);
  // sshd passes on what the client asked for in this variable, when it runs a forced command in its place.
  if (asksForUname(process.env.SSH_ORIGINAL_COMMAND ?? flags.command ?? '')) {
    process.stdout.write(`${login.host.dialect.uname}\n`);
    return 0;
  }
  const stop = abortOn('SIGTERM', 'SIGINT', 'SIGHUP');
  const sessions = new SessionFolder((text) => login.host.report({ type: 'notice', text, isSent: false }), stop);
  const { error } = await serveConnection(stdioLink(), login, sessions, stop);
  if (error) complain('tapewire-rmt', error.message);
  if (hasLostLink) setTimeout(() => process.exit(), LAST_REPLIES_MS).unref();
  return error ? 1 : 0;
});
