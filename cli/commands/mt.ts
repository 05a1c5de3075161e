import type { Device, TapeOperation } from '../../shared/device/device.js';
import { hasCode, usageError } from '../../shared/system/errors.js';
import { parseCount, parseSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, addressOrTape } from '../address-flags.js';
import { printLines, textOption, type Command } from '../command.js';
import { statusRows } from '../status-text.js';
import { json, table } from '../table.js';

type MtOperation = TapeOperation | 'asf' | 'tell' | 'status';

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
};
const NEED_A_NUMBER: MtOperation[] = ['asf', 'seek', 'setblk', 'setdensity', 'compression'];
const NEED_NO_TAPE: MtOperation[] = ['status', 'load'];

function countFor(operation: MtOperation, text: string | undefined): number {
  if (text === undefined && NEED_A_NUMBER.includes(operation))
    throw usageError(`${operation} needs a number, as in "${operation} 0"`);
  if (text === undefined) return 1;
  // A drive takes 24 bits of a count, with a sign, and would drop the rest in silence.
  const most = operation === 'seek' ? undefined : operation === 'setblk' ? 2 ** 24 - 1 : 2 ** 23 - 1;
  return parseCount(operation === 'setblk' ? String(parseSize(text, operation)) : text, operation, most);
}

async function perform(device: Device, operation: MtOperation, count: number, asJson: boolean): Promise<string[]> {
  if (operation === 'status') {
    const status = await device.status();
    return asJson ? json(status) : table(statusRows(status));
  }
  if (operation === 'tell') {
    const block = await device.tell();
    return asJson ? json({ block }) : [`At block ${block}.`];
  }
  if (operation === 'asf') await device.operate('rewind');
  if (operation !== 'asf' || count > 0) await device.operate(operation === 'asf' ? 'fsf' : operation, count);
  return [];
}

export const mtCommand: Command = (parser, run) =>
  parser.command(
    'mt <operation> [count]',
    'Move a tape, or show its status',
    (command) =>
      command
        .positional('operation', { type: 'string', demandOption: true, describe: Object.keys(OPERATIONS).join(', ') })
        .positional('count', { type: 'string', describe: 'How many; 1 by default' })
        .options({
          file: { ...textOption("The drive's address; TAPE by default"), alias: 'f' },
          json: { type: 'boolean', describe: 'Print status and tell as JSON' },
          ...ADDRESS_FLAGS,
        })
        .example('$0 mt -f vault:/dev/nst0 status', 'Where the head is')
        .example('$0 mt -f vault:/dev/nst0 asf 2', 'Go to the start of the third file'),
    (flags) =>
      run(async () => {
        const name = flags.operation.toLowerCase();
        if (!Object.hasOwn(OPERATIONS, name))
          throw usageError(`there is no operation "${flags.operation}"; see tapewire mt --help`);
        const operation = OPERATIONS[name]!;
        const count = countFor(operation, flags.count);
        const address = addressOrTape(flags.file, 'name a drive with -f');
        const { openDevice } = await import('../../client/open-device.js');
        const access = operation === 'weof' || operation === 'erase' ? 'write' : 'read';
        const nonBlocking = NEED_NO_TAPE.includes(operation);
        const device = await openDevice(address, {
          ...addressOptions(flags),
          access,
          create: false,
          truncate: false,
          nonBlocking,
        });
        const lines = await perform(device, operation, count, flags.json ?? false).catch(async (error: unknown) => {
          await device.close().catch(() => undefined);
          throw error;
        });
        await device.close().catch((error: unknown) => {
          // A rewinding device cannot rewind when it is empty, which the status has just said.
          if (operation !== 'status' || !hasCode(error, 'ENOMEDIUM')) throw error;
        });
        printLines(lines);
      }),
  );
