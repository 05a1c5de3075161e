// Behind its end blocks, each archive of a backup has a seal, which says that it was finished. The seal's tag contains
// the last member's checksum. Where there are no tags, its text contains one checksum for the whole archive.
import { BLOCK, isGoodHeader, typeFlagOf } from './block.js';
import type { ByteInput } from './bytes.js';
import { encodeGlobalHeader } from './encode-header.js';
import type { TarReader } from './reader.js';
import { FLAG } from './type-flags.js';

/** The header and its text, without the end blocks that follow them. */
const SEAL_BYTES = 2 * BLOCK;

const SEAL_TEXT = / comment=tapewire seal (\d+)(?: sha256 ([\da-f]{64}))? problems (\d+)\n/;

export interface Seal {
  /** The backup's format. */
  format: number;
  /** The checksum of the archive up to its end blocks, without the headers of later volumes. */
  sha256: string | undefined;
  problems: number;
}

/** A seal has the form of an empty pax archive, so that `tar -i` reads through it. */
export function encodeSeal(format: number, problems: number): Buffer {
  const header = encodeGlobalHeader([['comment', ['tapewire seal', format, 'problems', problems].join(' ')]]);
  return Buffer.concat([...header, Buffer.alloc(2 * BLOCK)]);
}

function decodeSeal(bytes: Buffer): Seal | undefined {
  const [, format, sha256, problems] = SEAL_TEXT.exec(bytes.toString('latin1', BLOCK, SEAL_BYTES)) ?? [];
  return problems === undefined ? undefined : { format: Number(format), sha256, problems: Number(problems) };
}

/** How many of the next bytes are a seal. A volume may end behind the seal's header. */
export async function sealLengthAt(input: ByteInput): Promise<number> {
  const header = await input.peek(BLOCK);
  if (!isGoodHeader(header) || typeFlagOf(header) !== FLAG.paxGlobal) return 0;
  const bytes = await input.peek(SEAL_BYTES);
  return bytes.length === BLOCK || decodeSeal(bytes) ? bytes.length : 0;
}

/** Call when the reader has met end blocks. Without a seal behind them, they are damage. */
export async function sealAtEnd(reader: TarReader, input: ByteInput): Promise<Seal | undefined> {
  // While it looks for a good header, the reader takes the seal for one.
  return decodeSeal(Buffer.concat(reader.globalHeaders)) ?? decodeSeal(await input.peek(SEAL_BYTES));
}
