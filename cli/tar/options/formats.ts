import {
  COMPRESSION_NAMES,
  compressionBySuffix,
  type Compression,
  type CompressionName,
} from '../../../archive/compression/kinds.js';
import type { ArchiveFormat } from '../../../archive/tar/member.js';
import { keywordIn } from '../../keywords.js';
import type { OptionName } from '../option-table.js';
import type { Context, TarOptions } from './context.js';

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
