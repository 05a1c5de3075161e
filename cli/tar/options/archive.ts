// Options about the archive: its address, records, volumes, format, compression and snapshot.
import {
  COMPRESSION_NAMES,
  compressionBySuffix,
  type Compression,
  type CompressionName,
} from '../../../archive/compression/kinds.js';
import { BLOCK } from '../../../archive/tar/block.js';
import type { ArchiveFormat } from '../../../archive/tar/member.js';
import { dialectNamed } from '../../../protocol/dialects.js';
import { usageError } from '../../../shared/system/errors.js';
import { KIB, parseCount, parseSize } from '../../../shared/text/sizes.js';
import { keywordIn } from '../../keywords.js';
import { complain } from '../../program.js';
import type { Given } from '../arguments.js';
import type { Operation, OptionName } from '../option-table.js';
import { appliesTo, READING, type Context, type TarOptions } from './context.js';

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

export function remoteOptions({ given }: Context): TarOptions {
  return {
    forceLocal: given.flag('force-local'),
    rshCommand: given.last('rsh-command'),
    rmtCommand: given.last('rmt-command'),
    dialect: given.read('dialect', (name) => dialectNamed(name).name),
    writeBehind: given.flag('write-behind'),
    window: given.read('window', parseSize),
  };
}

/** Every reader of oldgnu reads gnu too. */
const FORMATS = { gnu: 'gnu', oldgnu: 'gnu', pax: 'pax', posix: 'pax', ustar: 'ustar', v7: 'v7' } as const;
const NEEDING_PAX: OptionName[] = ['posix', 'xattrs', 'xattrs-include', 'xattrs-exclude', 'acls', 'selinux'];

function formatOf({ given, operation }: Context): ArchiveFormat | undefined {
  if (operation === 'create' && given.has('o')) return 'v7';
  const last = given.lastOf('format', 'old-archive', ...NEEDING_PAX);
  if (last?.name === 'format') return keywordIn(FORMATS, last.value, '--format');
  if (last?.name === 'old-archive') return 'v7';
  return last && 'pax';
}

function compressionOf({ given, operation, address }: Context): Compression | undefined {
  const named = given.oneOf(...COMPRESSION_NAMES, 'use-compress-program');
  const goesBySuffix = operation === 'create' && given.toggle('auto-compress', 'no-auto-compress');
  const bySuffix = goesBySuffix ? compressionBySuffix(address) : undefined;
  if (bySuffix) return bySuffix;
  if (named?.name === 'use-compress-program') return { program: named.value, sharesStderr: true };
  return named?.name as CompressionName | undefined;
}

export function formatOptions(context: Context): TarOptions {
  return { format: formatOf(context), compression: compressionOf(context) };
}

const INCREMENTAL_OPERATIONS: Operation[] = ['create', ...READING];

function parseLevel(text: string): 0 | undefined {
  // To GNU tar too, a higher level only means "go on from the snapshot".
  return parseCount(text, '--level') === 0 ? 0 : undefined;
}

export function incrementalOptions(context: Context): TarOptions {
  const { given } = context;
  const isListed = appliesTo(context, 'listed-incremental', INCREMENTAL_OPERATIONS);
  if (given.has('level') && !isListed) complain('tapewire', '--level has no effect without -g');
  return {
    snapshot: isListed ? given.last('listed-incremental') : undefined,
    incremental: appliesTo(context, 'incremental', INCREMENTAL_OPERATIONS) || isListed,
    level: given.read('level', parseLevel),
    checkDevice: given.toggle('check-device', 'no-check-device'),
  };
}
