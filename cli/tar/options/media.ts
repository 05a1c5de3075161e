import { usageError } from '../../../shared/system/errors.js';
import { KIB, parseCount, parseSize } from '../../../shared/text/sizes.js';
import { BLOCK } from '../../../archive/tar/block.js';
import type { Given } from '../arguments.js';
import type { Context, TarOptions } from './context.js';

/** GNU tar's suffixes for bytes, words and blocks. Its `B` counts KiB, but means bytes everywhere else in Tapewire. */
const SMALL_UNITS: Record<string, number> = { c: 1, w: 2, b: BLOCK };

function parseTarSize(text: string, flag: string): number {
  const [, digits, unit = ''] = /^(\d+)([cwb])$/.exec(text) ?? [];
  const unitBytes = SMALL_UNITS[unit];
  return unitBytes ? Number(digits) * unitBytes : parseSize(text, flag);
}

/** A bare number counts KiB. 0 means no limit. */
function parseTapeLength(text: string, flag: string): number | undefined {
  const unit = /\d$/.test(text) ? KIB : 1;
  return parseTarSize(text, flag) * unit || undefined;
}

function blockingFactorOf(given: Given): number | undefined {
  const last = given.lastOf('blocking-factor', 'record-size');
  if (last?.name !== 'record-size') return given.read('blocking-factor', parseCount);
  const bytes = parseTarSize(last.value, '--record-size');
  if (bytes % BLOCK !== 0) throw usageError(`--record-size takes a multiple of ${BLOCK}, not "${last.value}"`);
  return bytes / BLOCK;
}

export function addressesOf(given: Given): { addresses: [string, ...string[]]; multiVolume: boolean } {
  const [first = process.env.TAPE || '-', ...others] = given.all('file');
  const multiVolume = given.has('multi-volume', 'tape-length', 'info-script');
  if (others.length > 0 && !multiVolume) throw usageError('several -f need -M');
  if ([first, ...others].filter((address) => address === '-').length > 1) {
    throw usageError('a standard stream can hold only one volume; name the others with -f');
  }
  return { addresses: [first, ...others], multiVolume };
}

export function mediaOptions({ given }: Context): TarOptions {
  return {
    blockingFactor: blockingFactorOf(given),
    ignoreZeros: given.flag('ignore-zeros'),
    label: given.last('label'),
    volumeSize: given.read('tape-length', parseTapeLength),
  };
}
