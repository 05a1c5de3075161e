// Options about the archive: its address, records, volumes, format, compression and snapshot.
import {
  COMPRESSION_NAMES,
  compressionBySuffix,
  hasOwnOption,
  type Compression,
  type CompressionName,
} from '../../../archive/compression/kinds.js';
import { BLOCK } from '../../../archive/tar/block.js';
import type { ArchiveFormat } from '../../../archive/tar/member.js';
import { dialectNamed } from '../../../protocol/dialects.js';
import { usageError } from '../../../shared/system/errors.js';
import { parseCount } from '../../../shared/text/counted.js';
import { KIB, parseSize } from '../../../shared/text/sizes.js';
import { keywordIn } from '../../keywords.js';
import { complain } from '../../program.js';
import type { Arguments } from '../arguments.js';
import type { Operation, OptionName } from '../option-table.js';
import { appliesTo, READING_OPERATIONS, type OptionContext, type TarOptions } from './context.js';
import { withPaxTimes } from './times.js';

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

function blockingFactorOf(args: Arguments): number | undefined {
  const last = args.lastOf('blocking-factor', 'record-size');
  if (last?.name !== 'record-size') return args.read('blocking-factor', parseCount);
  const bytes = parseTarSize(last.value, '--record-size');
  if (bytes % BLOCK !== 0) throw usageError(`--record-size takes a multiple of ${BLOCK}, not "${last.value}"`);
  return bytes / BLOCK;
}

export function addressesOf(args: Arguments): { addresses: [string, ...string[]]; multiVolume: boolean } {
  const [first = process.env.TAPE || '-', ...others] = args.all('file');
  const multiVolume = args.has('multi-volume', 'tape-length', 'info-script');
  if (others.length > 0 && !multiVolume) throw usageError('several -f need -M');
  if ([first, ...others].filter((address) => address === '-').length > 1) {
    throw usageError('a standard stream can hold only one volume; name the others with -f');
  }
  return { addresses: [first, ...others], multiVolume };
}

export function mediaOptions({ args }: OptionContext): TarOptions {
  return {
    blockingFactor: blockingFactorOf(args),
    ignoreZeros: args.flag('ignore-zeros'),
    label: args.last('label'),
    volumeSize: args.read('tape-length', parseTapeLength),
  };
}

export function remoteOptions({ args }: OptionContext): TarOptions {
  return {
    forceLocal: args.flag('force-local'),
    rshCommand: args.last('rsh-command'),
    rmtCommand: args.last('rmt-command'),
    dialect: args.read('dialect', (name) => dialectNamed(name).name),
    writeBehind: args.flag('write-behind'),
    window: args.read('window', parseSize),
  };
}

/** Every reader of oldgnu reads gnu too. */
const FORMATS = { gnu: 'gnu', oldgnu: 'gnu', pax: 'pax', posix: 'pax', ustar: 'ustar', v7: 'v7' } as const;
const NEEDING_PAX: OptionName[] = ['posix', 'xattrs', 'xattrs-include', 'xattrs-exclude', 'acls', 'selinux'];

function formatOf({ args, operation }: OptionContext): ArchiveFormat | undefined {
  if (operation === 'create' && args.has('o')) return 'v7';
  const last = args.lastOf('format', 'old-archive', ...NEEDING_PAX);
  if (last?.name === 'format') return keywordIn(FORMATS, last.value, '--format');
  if (last?.name === 'old-archive') return 'v7';
  return last || args.has('pax-option') ? 'pax' : undefined;
}

function compressionOf({ args, operation, address }: OptionContext): Compression | undefined {
  const named = args.oneOf(...COMPRESSION_NAMES.filter(hasOwnOption), 'use-compress-program');
  const goesBySuffix = operation === 'create' && args.toggle('auto-compress', 'no-auto-compress');
  const bySuffix = goesBySuffix ? compressionBySuffix(address) : undefined;
  if (bySuffix) return bySuffix;
  if (named?.name === 'use-compress-program') return { program: named.value, sharesStderr: true };
  return named?.name as CompressionName | undefined;
}

export function formatOptions(context: OptionContext): TarOptions {
  const paxOption = context.args.all('pax-option').map(withPaxTimes);
  return { format: formatOf(context), compression: compressionOf(context), paxOption };
}

const INCREMENTAL_OPERATIONS: Operation[] = ['create', ...READING_OPERATIONS];

function parseLevel(text: string): 0 | undefined {
  // To GNU tar too, a higher level only means "go on from the snapshot".
  return parseCount(text, '--level') === 0 ? 0 : undefined;
}

export function incrementalOptions(context: OptionContext): TarOptions {
  const { args, operation } = context;
  // Archives are joined as they are, so GNU tar neither reads nor writes the snapshot.
  if (operation === 'concatenate') return {};
  const isListed = appliesTo(context, 'listed-incremental', INCREMENTAL_OPERATIONS);
  if (args.has('level') && !isListed) complain('tapewire', '--level has no effect without -g');
  return {
    snapshot: isListed ? args.last('listed-incremental') : undefined,
    incremental: appliesTo(context, 'incremental', INCREMENTAL_OPERATIONS) || isListed,
    level: args.read('level', parseLevel),
    checkDevice: args.toggle('check-device', 'no-check-device'),
  };
}
