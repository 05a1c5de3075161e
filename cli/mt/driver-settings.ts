// mt-st's ways of setting Linux's st driver. Each is the operation `setdrvbuffer`, with a request in its count.
import { usageError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/counted.js';
import { keywordIn } from '../keywords.js';

/** The numbers of <linux/mtio.h>. */
const REQUESTS = {
  stoptions: 0x10000000,
  stsetoptions: 0x30000000,
  stclearoptions: 0x40000000,
  defcompression: 0x60200000,
};
const NO_DEFAULT = 0xfffff;
const OPTION_BITS = {
  'buffer-writes': 0x1,
  'async-writes': 0x2,
  'read-ahead': 0x4,
  debug: 0x8,
  'two-fms': 0x10,
  'fast-eod': 0x20,
  'auto-lock': 0x40,
  'def-writes': 0x80,
  'can-bsr': 0x100,
  'no-blklimits': 0x200,
  'can-partitions': 0x400,
  scsi2logical: 0x800,
  sysv: 0x1000,
  'no-wait': 0x2000,
  sili: 0x4000,
  'weof-no-wait': 0x8000,
};

export type DriverSetting = keyof typeof REQUESTS;

export const DRIVER_SETTINGS = Object.keys(REQUESTS) as DriverSetting[];

function bitsOf(word: string, setting: string): number {
  const isNumber = /^(0x[\da-f]+|\d+)$/i.test(word);
  return isNumber ? parseCount(String(Number(word)), setting, NO_DEFAULT) : keywordIn(OPTION_BITS, word, setting);
}

export function driverRequest(setting: DriverSetting, words: string[]): number {
  const [first, ...others] = words;
  if (setting !== 'defcompression') {
    if (first === undefined) throw usageError(`${setting} needs options, as in "${setting} scsi2logical"`);
    return words.reduce((bits, word) => bits | bitsOf(word, setting), REQUESTS[setting]);
  }
  if (first === undefined || others.length > 0) {
    throw usageError(`${setting} takes 1 for on, 0 for off, or -1 for no default`);
  }
  return REQUESTS[setting] | (first === '-1' ? NO_DEFAULT : parseCount(first, setting, NO_DEFAULT));
}
