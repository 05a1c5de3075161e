// `tapewire-rmt`: one session, for a user whom sshd has already let in.
import { openLocal, type LocalOptions } from '../devices/open-local.js';
import { DataFolder } from '../devices/virtual/data-folder.js';
import { dialectNamed } from '../protocol/dialects.js';
import type { Caller, SessionHost } from '../session/host.js';
import { usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { openWithRight } from './access/rights.js';
import { withDriveBuffer } from './drive-buffer/setting.js';
import type { Right, UserOptions } from './options.js';
import { logEvent } from './session-log.js';
import type { Settings } from './settings/table.js';

export interface StandaloneOptions extends Settings {
  /** The settings file that was read. With one, only what is exported can be opened. */
  file: string | undefined;
  user?: string | undefined;
  right?: Right | undefined;
}

function namedUser({ user: name, users, right, file }: StandaloneOptions): UserOptions | undefined {
  if (name === undefined) return undefined;
  const user = users?.find((candidate) => candidate.name === name);
  if (!user) {
    const place = file ?? 'the settings, as no file was found';
    throw usageError(`there is no user "${name}" in ${place}; add it under [[users]]`);
  }
  if (right) throw usageError("--user brings that user's right; leave out --right");
  return user;
}

type Reach = Required<Pick<SessionHost, 'open' | 'changer'>>;

function unconfinedReach(options: StandaloneOptions, data: DataFolder, right: Right): Reach {
  const { driveWindow, changer, changerTimeout } = options;
  const localOptions = (name: string, caller: Caller): LocalOptions => ({
    ...caller,
    dataFolder: data.path,
    driveWindow,
    robot: changer === undefined ? undefined : { changer, changerTimeout, devices: [name] },
  });
  return {
    open: (name, flags, caller) => openLocal(name, flags, localOptions(name, caller)),
    async changer(name, caller) {
      const { changerOf } = await import('../devices/changers/local-changer.js');
      const { GuardedChanger } = await import('./access/guarded-changer.js');
      return new GuardedChanger(changerOf(name, 'client', localOptions(name, caller)), right, async () => undefined);
    },
  };
}

async function reachFor(options: StandaloneOptions, user: UserOptions | undefined, right: Right): Promise<Reach> {
  const data = new DataFolder(options.data ?? defaultDataFolder());
  const isConfined = options.file ?? options.files ?? options.devices;
  if (!isConfined) return unconfinedReach(options, data, right);
  const { Exports } = await import('./access/exports.js');
  const all = Exports.of(data, options);
  const exports = user ? all.narrowedTo(user) : all;
  return {
    open: (name, flags, caller) => exports.open(name, flags, caller),
    async changer(name, caller) {
      const { changerFor } = await import('./access/exported-changer.js');
      return changerFor(name, exports, right, caller);
    },
  };
}

/** stderr goes to the client, so there is a log only where a file is named for it. */
async function reporterFor(options: StandaloneOptions, user: UserOptions | undefined): Promise<SessionHost['report']> {
  if (options.logFile === undefined) return () => undefined;
  const { createLogger } = await import('./log.js');
  const logger = createLogger(options.log, options.logFile);
  const who = { user: user?.name ?? process.env.USER, peer: process.env.SSH_CONNECTION?.split(' ')[0], via: 'stdio' };
  return (event) => logEvent(logger, who, event);
}

export async function standaloneHost(options: StandaloneOptions): Promise<SessionHost> {
  const user = namedUser(options);
  const right = user?.right ?? options.right ?? 'write';
  const { open, changer } = await reachFor(options, user, right);
  const report = await reporterFor(options, user);
  return {
    dialect: dialectNamed(user?.dialect ?? options.dialect ?? 'linux'),
    async open(name, flags, caller) {
      const device = await openWithRight(right, flags, (allowed) => open(name, allowed, caller));
      return withDriveBuffer(device, flags, options.driveBuffer);
    },
    changer,
    report,
  };
}
