// The flags of every command that takes an address.
import type { TransferOptions } from '../client/open-address.js';
import { withContact } from '../client/resuming/contact.js';
import { dialectNamed, type DialectName } from '../protocol/dialects.js';
import { checkedChangerSetting } from '../shared/device/changer-setting.js';
import { checkedStoreUrl } from '../shared/device/store-url.js';
import { usageError } from '../shared/system/errors.js';
import { sizeOption, textOption, valueOption } from './command.js';
import { complain } from './program.js';

export const ADDRESS_FLAGS = {
  'rsh-command': textOption('The program to use in place of ssh'),
  'rmt-command': textOption('The server program on the far side'),
  dialect: valueOption("A stock server's system, when it cannot be told", (name) => dialectNamed(name).name),
  'force-local': { type: 'boolean', describe: 'Take a name with a colon for a local path' },
  data: textOption('The data folder of local virtual drives'),
  store: valueOption('A bucket that has those drives instead, as s3://BUCKET/PREFIX', (text) =>
    checkedStoreUrl(text, '--store'),
  ),
  changer: valueOption("The robot of a local real drive's library, such as /dev/sg3", (text) =>
    checkedChangerSetting(text, '--changer'),
  ),
} as const;

export const TRANSFER_FLAGS = {
  window: sizeOption('--window', 'Fix the bytes in flight (default: 8M to 64M, as the link needs)'),
  'write-behind': { type: 'boolean', describe: "Keep writes in flight to a stock server's tape too" },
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
  return withContact({
    rshCommand,
    rmtCommand,
    dialect,
    forceLocal,
    window,
    writeBehind,
    changer,
    store,
    dataFolder: flags.data,
    onNotice,
  });
}

export function addressOrTape(given: string | undefined, how: string): string {
  const address = given ?? process.env.TAPE;
  if (address) return address;
  throw usageError(`no address was given; ${how}, or set TAPE`);
}
