import type { DeviceWithHealth } from '../../client/open-device.js';
import { MAX_BLOCK_NUMBER } from '../../shared/device/counts.js';
import type { TapeOperation } from '../../shared/device/device.js';
import { hasCode, usageError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/counted.js';
import { parseSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, addressOrTape, type AddressFlags } from '../address-flags.js';
import { defineCommand, textOption } from '../command.js';
import { json } from '../json.js';
import { keywordIn } from '../keywords.js';
import { printLines } from '../line-output.js';
import { endSessionsOnSignals } from '../session-exit.js';
import { DRIVER_SETTINGS, driverRequest, type DriverSetting } from '../mt/driver-settings.js';
import { statusRows } from '../status-text.js';
import { table } from '../table.js';

type MtOperation = TapeOperation | DriverSetting | 'asf' | 'tell' | 'status';

const OPERATIONS: Readonly<Record<string, MtOperation>> = {
  weof: 'weof',
  eof: 'weof',
  fsf: 'fsf',
  bsf: 'bsf',
  fsr: 'fsr',
  bsr: 'bsr',
  fsfm: 'fsfm',
  bsfm: 'bsfm',
  asf: 'asf',
  eod: 'eod',
  eom: 'eod',
  seod: 'eod',
  rewind: 'rewind',
  // As an abbreviation, rew would also fit rewoffl.
  rew: 'rewind',
  offline: 'offline',
  rewoffl: 'offline',
  eject: 'offline',
  load: 'load',
  erase: 'erase',
  retension: 'retension',
  seek: 'seek',
  tell: 'tell',
  setblk: 'setblk',
  status: 'status',
  lock: 'lock',
  unlock: 'unlock',
  setdensity: 'setdensity',
  compression: 'compression',
  ...Object.fromEntries(DRIVER_SETTINGS.map((setting) => [setting, setting])),
};
const NEED_A_NUMBER: MtOperation[] = ['asf', 'seek', 'setblk', 'setdensity', 'compression'];
const NEED_NO_TAPE: MtOperation[] = ['status', 'load', ...DRIVER_SETTINGS];

interface MtFlags extends AddressFlags {
  operation: string;
  count?: string[] | undefined;
  file?: string | undefined;
  json?: boolean | undefined;
}

/** A typo must not fill a tape with filemarks. */
const MAX_MARKS = 2 ** 23 - 1;
const MAX_BLOCK_SIZE = 2 ** 24 - 1;

function isDriverSetting(operation: MtOperation): operation is DriverSetting {
  return (DRIVER_SETTINGS as MtOperation[]).includes(operation);
}

function countFor(operation: MtOperation, words: string[]): number {
  if (isDriverSetting(operation)) return driverRequest(operation, words);
  const [text, ...others] = words;
  if (others.length > 0) throw usageError(`${operation} takes one number at most; give each operation on its own`);
  if (text === undefined && NEED_A_NUMBER.includes(operation)) {
    throw usageError(`${operation} needs a number, as in "${operation} 0"`);
  }
  if (text === undefined) return 1;
  if (operation === 'seek') return parseCount(text, operation, MAX_BLOCK_NUMBER);
  if (operation === 'setblk') return parseCount(String(parseSize(text, operation)), operation, MAX_BLOCK_SIZE);
  return operation === 'weof' ? parseCount(text, operation, MAX_MARKS) : parseCount(text, operation);
}

async function perform(
  device: DeviceWithHealth,
  operation: MtOperation,
  count: number,
  { json: asJson }: MtFlags,
): Promise<string[]> {
  if (operation === 'status') {
    const status = await device.status();
    const health = await device.health();
    if (!asJson) return table(statusRows(status, health));
    return json(Object.keys(health).some((key) => key !== 'diskFree') ? { ...status, health } : status);
  }
  if (operation === 'tell') {
    const block = await device.tell();
    return asJson ? json({ block }) : [`At block ${block}.`];
  }
  if (operation === 'asf') {
    await device.operate('rewind');
    if (count > 0) await device.operate('fsf', count);
  } else {
    await device.operate(isDriverSetting(operation) ? 'setdrvbuffer' : operation, count);
  }
  return [];
}

async function mt(flags: MtFlags): Promise<void> {
  const operation = keywordIn(OPERATIONS, flags.operation, 'mt');
  const count = countFor(operation, flags.count ?? []);
  const address = addressOrTape(flags.file, 'name a drive with -f');
  const { openDevice } = await import('../../client/open-device.js');
  endSessionsOnSignals();
  const device = await openDevice(address, {
    ...addressOptions(flags),
    access: operation === 'weof' || operation === 'erase' ? 'write' : 'read',
    create: false,
    truncate: false,
    nonBlocking: NEED_NO_TAPE.includes(operation),
  });
  const lines = await perform(device, operation, count, flags).catch(async (error: unknown) => {
    await device.close().catch(() => undefined);
    throw error;
  });
  await device.close().catch((error: unknown) => {
    // A rewinding device cannot rewind when it is empty or not ready, which the status has just said.
    if (operation !== 'status' || !hasCode(error, 'ENOMEDIUM', 'EIO')) throw error;
  });
  printLines(lines);
}

export const mtCommand = defineCommand({
  name: 'mt',
  summary: 'Move a tape, or show its status',
  paragraphs: [
    'The operations are those of mt-gnu and mt-st. The usual ones are status, rewind, eod (go to the end of the ' +
      'data), asf N (go to file N, counted from 0), fsf N (skip N files) and offline (eject the tape).',
  ],
  operands: {
    operation: {
      type: 'string',
      demandOption: true,
      describe: Object.keys(OPERATIONS).join(', '),
      completions: Object.keys(OPERATIONS),
    },
    count: { type: 'string', array: true, describe: "How many, which is 1 by default; or the driver's options" },
  },
  flags: {
    file: { ...textOption('ADDRESS', 'The drive (default: the variable TAPE)'), alias: 'f' },
    json: { type: 'boolean', describe: 'Print the result of status or tell as JSON' },
    ...ADDRESS_FLAGS,
  },
  exitStatus: 'The exit status is 0 on success, 1 if the command was wrong, and 2 if the operation failed.',
  examples: [
    ['tapewire mt -f vault:/dev/nst0 status', 'Show where the head is.'],
    ['tapewire mt -f vault:/dev/nst0 asf 2', 'Go to the start of the third file.'],
  ],
  manual: 'tar.md',
  run: mt,
});
