// `tapewire-rmt`: one session, for a user whom sshd has already let in.
import { openLocal } from '../devices/open-local.js';
import { DataFolder } from '../devices/virtual/data-folder.js';
import { dialectNamed } from '../protocol/dialects.js';
import type { SessionHost } from '../session/request-handler.js';
import { usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { openWithRight } from './access/rights.js';
import type { Right } from './options.js';
import { logEvent } from './session-log.js';
import type { Settings } from './settings/table.js';

export interface StandaloneOptions extends Settings {
  /** The settings file that was read. With one, only what is exported can be opened. */
  file: string | undefined;
  user?: string | undefined;
  right?: Right | undefined;
}

export async function standaloneHost(options: StandaloneOptions): Promise<SessionHost> {
  const data = new DataFolder(options.data ?? defaultDataFolder());
  const user = options.users?.find(({ name }) => name === options.user);
  if (options.user !== undefined && !user)
    throw usageError(
      `there is no user "${options.user}" in ${options.file ?? 'the settings, as no file was found'}; add it under [[users]]`,
    );
  if (user && options.right) throw usageError("--user brings that user's right; leave out --right");
  let open: SessionHost['open'] = (name, flags, signal) =>
    openLocal(name, flags, { dataFolder: data.path, driveWindow: options.driveWindow, signal });
  if (options.file ?? options.files ?? options.devices) {
    const { Exports } = await import('./access/exports.js');
    const all = Exports.of(data, options);
    const exports = user ? all.narrowedTo(user) : all;
    open = (...call) => exports.open(...call);
  }
  // stderr goes to the client, so there is a log only where a file is named for it.
  const logger =
    options.logFile === undefined ? undefined : (await import('./log.js')).createLogger(options.log, options.logFile);
  const who = { user: user?.name ?? process.env.USER, peer: process.env.SSH_CONNECTION?.split(' ')[0], via: 'stdio' };
  return {
    dialect: dialectNamed(user?.dialect ?? options.dialect ?? 'linux'),
    open: (name, flags, signal) =>
      openWithRight(user?.right ?? options.right ?? 'write', flags, (allowed) => open(name, allowed, signal)),
    report: (event) => logger && logEvent(logger, who, event),
  };
}
