// The flags of every command that takes an address.
import type { TransferOptions } from '../client/open-address.js';
import { dialectNamed, type DialectName } from '../protocol/dialects.js';
import { checkedChangerSetting } from '../shared/device/changer-setting.js';
import { checkedStoreUrl } from '../shared/device/store-url.js';
import { usageError } from '../shared/system/errors.js';
import { sizeOption, textOption, valueOption } from './command.js';
import { DIALECT_CHOICES, DIALECT_HELP, WINDOW_HELP, WRITE_BEHIND_HELP } from './help/common-flags.js';
import { complain } from './program.js';

export const ADDRESS_FLAGS = {
  'rsh-command': textOption('PROGRAM', 'Use this program in place of ssh'),
  'rmt-command': textOption('COMMAND', 'Start this rmt program on the other machine'),
  dialect: valueOption(DIALECT_CHOICES, DIALECT_HELP, (name) => dialectNamed(name).name),
  'force-local': { type: 'boolean', describe: 'Treat an address with a colon as a local path' },
  data: textOption('DIR', 'The data folder of local virtual drives (default: ~/.local/share/tapewire)'),
  store: valueOption('URL', 'Keep local virtual drives in a bucket, given as s3://BUCKET/PREFIX', (text) =>
    checkedStoreUrl(text, '--store'),
  ),
  changer: valueOption('PATH', "The robot of a local real drive's library, such as /dev/sg3", (text) =>
    checkedChangerSetting(text, '--changer'),
  ),
} as const;

export const TRANSFER_FLAGS = {
  window: sizeOption('--window', WINDOW_HELP),
  'write-behind': { type: 'boolean', describe: WRITE_BEHIND_HELP },
} as const;

export interface AddressFlags {
  window?: number | undefined;
  writeBehind?: boolean | undefined;
  rshCommand?: string | undefined;
  rmtCommand?: string | undefined;
  dialect?: DialectName | undefined;
  forceLocal?: boolean | undefined;
  data?: string | undefined;
  store?: string | undefined;
  changer?: string | undefined;
}

export function addressOptions(flags: AddressFlags): TransferOptions {
  const { rshCommand, rmtCommand, dialect, forceLocal, window, writeBehind, changer, store } = flags;
  const onNotice = (text: string): void => complain('tapewire', text);
  const dataFolder = flags.data;
  return { rshCommand, rmtCommand, dialect, forceLocal, window, writeBehind, changer, store, dataFolder, onNotice };
}

export function addressOrTape(given: string | undefined, how: string): string {
  const address = given ?? process.env.TAPE;
  if (address) return address;
  throw usageError(`no address was given; ${how}, or set TAPE`);
}
