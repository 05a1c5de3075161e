// Says what a tape file is, from its first bytes.
import { detectCompression } from '../compression/kinds.js';
import { isGoodHeader, typeFlagOf } from '../tar/block.js';
import { formatOf } from '../tar/decode-header.js';
import { identifyForeign } from '../tar/foreign.js';
import { FLAG } from '../tar/type-flags.js';
import { decodeCpioHeader } from './cpio-header.js';

const PAX_FLAGS: string[] = [FLAG.pax, FLAG.solarisPax, FLAG.paxGlobal];
/** GNU tar leaves the magic out of these headers. */
const GNU_FLAGS: string[] = [FLAG.label, FLAG.continuation];
const TAR_FORMATS = { gnu: 'GNU', pax: 'pax', ustar: 'ustar', v7: 'v7', unknown: 'v7' };

function tarFormatOf(header: Buffer): string {
  const flag = typeFlagOf(header);
  if (PAX_FLAGS.includes(flag)) return TAR_FORMATS.pax;
  return TAR_FORMATS[GNU_FLAGS.includes(flag) ? 'gnu' : formatOf(header)];
}

/** Returns undefined for unknown content. */
export function describeContent(start: Buffer): string | undefined {
  if (isGoodHeader(start)) return `a tar archive, ${tarFormatOf(start)}`;
  const cpio = decodeCpioHeader(start);
  if (cpio) return `a cpio archive, ${cpio.format}`;
  const compression = detectCompression(start);
  return identifyForeign(start)?.what ?? (compression && `a compressed archive, ${compression}`);
}
