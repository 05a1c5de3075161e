// `tapewire-rmt`: one session, for a user whom sshd has already let in.
import { makeDriveAndSay, openOrMake } from '../devices/first-use.js';
import { openLocal, takeLocalTurn, type LocalOptions } from '../devices/open-local.js';
import { parseVirtualName } from '../devices/virtual/names.js';
import { dialectNamed } from '../protocol/dialects.js';
import type { Caller, SessionHost } from '../session/host.js';
import { usageError } from '../shared/system/errors.js';
import { recycleRuleOf } from './access/recycling.js';
import { openWithRight, type Permission } from './access/rights.js';
import type { Who } from './activity.js';
import { withDriveBuffer } from './drive-buffer/setting.js';
import type { Right, UserOptions } from './options.js';
import type { Grant, Login } from './resuming/login.js';
import { logEvent } from './session-log.js';
import type { Settings } from './settings/table.js';
import { storageFor, tapeSizeIn, type Storage } from './storage.js';

export interface StandaloneOptions extends Settings {
  /** The settings file that was read. With one, only what is exported can be opened. */
  file: string | undefined;
  user?: string | undefined;
  right?: Right | undefined;
  /** Whether the exports are those of a forced command's flags, and not all that the machine has. */
  isNarrowed?: boolean;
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

type Access = Required<Pick<SessionHost, 'open' | 'takeTurn' | 'changer'>> & Grant;
type Devices = Omit<Access, keyof Permission>;

function unconfinedDevices(options: StandaloneOptions, storage: Storage, permission: Permission): Devices {
  const { driveWindow, changer, changerTimeout } = options;
  const localOptions = (name: string, caller: Caller): LocalOptions => ({
    ...caller,
    dataFolder: storage.data,
    bucket: storage.bucket,
    driveWindow,
    robot: changer === undefined ? undefined : { changer, changerTimeout, devices: [name] },
  });
  return {
    reaches: () => true,
    open: (name, flags, caller) => openLocal(name, flags, localOptions(name, caller)),
    takeTurn: (name, { excludes }, caller) => takeLocalTurn(name, excludes, localOptions(name, caller)),
    async changer(name, caller) {
      const { changerOf } = await import('../devices/changers/local-changer.js');
      const { GuardedChanger } = await import('./access/guarded-changer.js');
      return new GuardedChanger(
        changerOf(name, 'client', localOptions(name, caller)),
        permission,
        async () => undefined,
      );
    },
  };
}

async function devicesFor(
  options: StandaloneOptions,
  storage: Storage,
  user: UserOptions | undefined,
  permission: Permission,
): Promise<Devices> {
  const isConfined = options.file ?? options.files ?? options.devices;
  if (!isConfined) return unconfinedDevices(options, storage, permission);
  const { Exports } = await import('./access/exports.js');
  const all = Exports.of(storage, options);
  const withoutUser = options.isNarrowed ? all.withOwnTapesOnly() : all;
  const exports = user ? all.narrowedTo(user) : withoutUser;
  return {
    reaches: (name) => exports.reaches(name),
    open: (name, flags, caller) => exports.open(name, flags, caller),
    takeTurn: (name, { excludes }, caller) => exports.takeTurn(name, excludes, caller),
    async changer(name, caller) {
      const { changerFor } = await import('./access/exported-changer.js');
      return changerFor(name, exports, permission, caller);
    },
  };
}

/** No server may ever have run, so each drive of the settings is made when it is first named. */
function makingDrives(devices: Devices, options: StandaloneOptions, { store }: Storage): Devices {
  const makeIfOurs = async (name: string, { onNotice }: Caller): Promise<boolean> => {
    const drive = parseVirtualName(name)?.drive;
    // --device sets the count to 0, though it may name /dev/rmt0.
    const isOurs = drive !== undefined && drive < (options.drives || 1) && devices.reaches(name);
    if (isOurs) await makeDriveAndSay(store, drive, tapeSizeIn(options), onNotice);
    return isOurs;
  };
  return {
    ...devices,
    open: (name, flags, caller) =>
      openOrMake(
        () => devices.open(name, flags, caller),
        () => makeIfOurs(name, caller),
      ),
    takeTurn: (name, request, caller) =>
      openOrMake(
        () => devices.takeTurn(name, request, caller),
        () => makeIfOurs(name, caller),
      ),
    async changer(name, caller) {
      await makeIfOurs(name, caller);
      return devices.changer(name, caller);
    },
  };
}

async function accessFor(options: StandaloneOptions, onWarning: (text: string) => void): Promise<Access> {
  const user = namedUser(options);
  const permission = { right: user?.right ?? options.right ?? 'write', recycleRule: user && recycleRuleOf(user) };
  const storage = await storageFor(options, onWarning);
  const devices = await devicesFor(options, storage, user, permission);
  return { ...makingDrives(devices, options, storage), ...permission };
}

/** stderr goes to the client, so there is a log only where a file is named for it. */
async function eventLoggerFor({ log, logFile }: StandaloneOptions, who: Who): Promise<SessionHost['report']> {
  if (logFile === undefined) return () => undefined;
  const { createLogger } = await import('./log.js');
  const logger = createLogger(log, logFile);
  return (event) => logEvent(logger, who, event);
}

function accountName(): string {
  return process.env.USER ?? process.env.LOGNAME ?? `user ${process.getuid?.()}`;
}

/**
 * `flags` stands for the command line. One account may have several keys, each with a forced command of its own, and
 * only those commands distinguish their users. `readOptions` is called again when a session is resumed.
 */
export async function standaloneLogin(
  flags: string,
  readOptions: () => Promise<StandaloneOptions>,
  onEvent: SessionHost['report'],
): Promise<Login> {
  const options = await readOptions();
  const warn = (text: string): void => host.report({ type: 'notice', text, isSent: false });
  let access = await accessFor(options, warn);
  const peer = process.env.SSH_CONNECTION?.split(' ')[0];
  const who = { user: options.user ?? accountName(), peer, via: 'stdio' };
  const log = await eventLoggerFor(options, who);
  const host: SessionHost = {
    dialect: dialectNamed(namedUser(options)?.dialect ?? options.dialect ?? 'linux'),
    async open(name, openFlags, caller) {
      const device = await openWithRight(access, openFlags, (allowed) => access.open(name, allowed, caller));
      return withDriveBuffer(device, openFlags, options.driveBuffer);
    },
    takeTurn: (name, request, caller) => access.takeTurn(name, request, caller),
    changer: (name, caller) => access.changer(name, caller),
    report(event) {
      onEvent(event);
      log(event);
    },
  };
  return {
    owner: JSON.stringify([flags, options.file]),
    who,
    host,
    options,
    grant: () => access,
    async reload() {
      access = await accessFor(await readOptions(), warn);
    },
  };
}
