// The plain and compressed blocks that make up the stream in a session's frames. docs/protocol.md is the specification.
import { MIB } from '../shared/text/sizes.js';
import type { HeaderFormat } from './framing.js';

/** The largest plain size of a compressed block. */
export const MAX_COMPRESSED_BYTES = MIB;

/** `ask` asks whether the peer can read `zstd` blocks. The peer answers `yes`, or not at all. */
export type BlockKind = 'plain' | 'zstd' | 'ask' | 'yes';

export interface BlockHeader {
  kind: BlockKind;
  /** The bytes that follow. */
  length: number;
  /** The length of the data once decompressed. */
  plainLength: number;
}

const LETTERS: Record<BlockKind, number> = { plain: 0x50, zstd: 0x5a, ask: 0x51, yes: 0x59 };
const KINDS = new Map(Object.entries(LETTERS).map(([kind, letter]) => [letter, kind as BlockKind]));

function hasPossibleLengths({ kind, length, plainLength }: BlockHeader): boolean {
  if (kind === 'zstd') return length > 0 && length < plainLength && plainLength <= MAX_COMPRESSED_BYTES;
  return length === plainLength && (kind === 'plain' || length === 0);
}

export const BLOCK_FORMAT: HeaderFormat<BlockHeader> = {
  bytes: 9,
  write({ kind, length, plainLength }, target) {
    target[0] = LETTERS[kind];
    target.writeUInt32BE(length, 1);
    target.writeUInt32BE(plainLength, 5);
  },
  read(source, at) {
    const kind = KINDS.get(source.readUInt8(at));
    const header = kind && { kind, length: source.readUInt32BE(at + 1), plainLength: source.readUInt32BE(at + 5) };
    return header && hasPossibleLengths(header) ? header : undefined;
  },
};
