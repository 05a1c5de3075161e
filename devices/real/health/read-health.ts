// Collects what a drive reports. A page that the drive lacks leaves a field out, and is no error.
import { join } from 'node:path';
import { isNotReady } from '../../../shared/device/failure-causes.js';
import type { DriveHealth, ErrorCounts, TapeAlert } from '../../../shared/device/health.js';
import { hasCode, reasonOf } from '../../../shared/system/errors.js';
import { MIB } from '../../../shared/text/sizes.js';
import type { AskScsi } from '../scsi.js';
import type { StHandle } from '../st-handle.js';
import { keepAlerts } from './kept-alerts.js';
import {
  ATTRIBUTE,
  identityIn,
  listLogPages,
  numberIn,
  readCartridgeMemory,
  readLogPage,
  type Fields,
} from './pages.js';
import { alertOf, CLEAN_NOW } from './tape-alerts.js';

const PAGE = { writeErrors: 0x02, readErrors: 0x03, sequential: 0x0c, alertBits: 0x12, alerts: 0x2e, capacity: 0x31 };
const ERROR_COUNT = { corrected: 3, uncorrected: 6 };
const CAPACITY = { remaining: 1, maximum: 3 };
const NEEDS_CLEANING = 0x0100;
const ALL_FLAGS = Array.from({ length: 64 }, (_, index) => index + 1);

type ReadPage = (page: number) => Promise<Fields | undefined>;

function errorCounts(page: Fields | undefined): ErrorCounts | undefined {
  if (!page) return undefined;
  return { corrected: numberIn(page, ERROR_COUNT.corrected), uncorrected: numberIn(page, ERROR_COUNT.uncorrected) };
}

export type Room = Required<Pick<DriveHealth, 'roomLeft' | 'capacity'>>;

function roomIn(source: Fields | undefined, { remaining, maximum }: typeof CAPACITY): Room | undefined {
  const capacity = numberIn(source, maximum);
  const roomLeft = numberIn(source, remaining);
  // An empty drive reports zeros.
  if (!capacity || roomLeft === undefined) return undefined;
  return { roomLeft: roomLeft * MIB, capacity: capacity * MIB };
}

async function readRoom(memory: Fields, readPage: ReadPage): Promise<Room | undefined> {
  return roomIn(memory, ATTRIBUTE) ?? roomIn(await readPage(PAGE.capacity), CAPACITY);
}

/** Returns the room left according to the cartridge's memory, and according to the drive's log. */
export async function askForRooms(ask: AskScsi): Promise<Record<'inMemory' | 'inLog', Room | undefined>> {
  const inMemory = roomIn(await readCartridgeMemory(ask), ATTRIBUTE);
  const inLog = roomIn(await readLogPage(ask, PAGE.capacity), CAPACITY);
  return { inMemory, inLog };
}

/** The page of bits is preferred, since reading it clears nothing. */
async function readAlerts(readPage: ReadPage, file: string, cartridge?: string): Promise<TapeAlert[] | undefined> {
  const bits = (await readPage(PAGE.alertBits))?.get(0);
  const isSet = (flag: number): boolean => ((bits?.[(flag - 1) >> 3] ?? 0) & (0x80 >> ((flag - 1) % 8))) !== 0;
  if (bits) return ALL_FLAGS.filter(isSet).map(alertOf);
  const page = await readPage(PAGE.alerts);
  if (!page) return undefined;
  const flags = ALL_FLAGS.filter((flag) => (numberIn(page, flag) ?? 0) & 1);
  return keepAlerts(file, flags, cartridge);
}

function withCleaning(alerts: TapeAlert[] | undefined): TapeAlert[] {
  const others = alerts?.filter(({ flag }) => flag !== CLEAN_NOW) ?? [];
  return [alertOf(CLEAN_NOW), ...others].sort((a, b) => a.flag - b.flag);
}

/** `alertsFile` keeps the alerts of a drive that forgets them. */
export async function askForHealth(ask: AskScsi, alertsFile: string): Promise<DriveHealth> {
  const offered = await listLogPages(ask);
  const readPage: ReadPage = async (page) => (offered.includes(page) ? readLogPage(ask, page) : undefined);
  const memory = await readCartridgeMemory(ask);
  const cartridgeSerial = identityIn(memory)?.serial;
  const readings = {
    cartridgeSerial,
    loads: numberIn(memory, ATTRIBUTE.loads),
    ...(await readRoom(memory, readPage)),
    readErrors: errorCounts(await readPage(PAGE.readErrors)),
    writeErrors: errorCounts(await readPage(PAGE.writeErrors)),
  };
  const needsCleaning = numberIn(await readPage(PAGE.sequential), NEEDS_CLEANING);
  const alerts = await readAlerts(readPage, alertsFile, cartridgeSerial);
  return { ...readings, alerts: needsCleaning ? withCleaning(alerts) : alerts };
}

export function describeQueryFailure(error: unknown, genericPath: string | undefined): string {
  if (!hasCode(error, 'EACCES', 'EPERM')) return `not known: ${reasonOf(error)}`;
  const cure = genericPath
    ? `let it read and write ${genericPath}`
    : 'load the sg driver, and give it the /dev/sg node';
  return `not known, because this user may not ask the drive; ${cure}`;
}

export async function readHealth(handle: StHandle, dataFolder: string): Promise<DriveHealth> {
  const { key, identity, genericPath } = handle.node;
  const status = await handle.status();
  // While a cartridge is loading, a query could consume the unit attention that the driver needs to see.
  const offered: DriveHealth = isNotReady(status)
    ? {}
    : await askForHealth(handle.askScsi, join(dataFolder, 'alerts', `${key}.json`)).catch((error: unknown) => ({
        obstacle: describeQueryFailure(error, genericPath),
      }));
  const health: DriveHealth = {
    drive: [identity.vendor, identity.model, identity.firmware].filter(Boolean).join(' ') || undefined,
    driveSerial: identity.serial || undefined,
    ...offered,
    ...(status.flags.includes('CLN') && { alerts: withCleaning(offered.alerts) }),
  };
  // As over the wire, what is not known is left out.
  return JSON.parse(JSON.stringify(health)) as DriveHealth;
}
