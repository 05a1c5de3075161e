// The checksum of a member as the archive has it: its headers and its data, but not the padding behind them.
import { createHash } from 'node:crypto';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import type { Member } from './member.js';

/** Backups of format 2 have `sha256`. */
export type SumKind = 'xxh64' | 'sha256';

export interface MemberSums {
  sum: string;
  /** The checksums of a file's content alone, with its holes as zeros. */
  xxh64?: string | undefined;
  sha256?: string | undefined;
}

export interface MemberHash {
  update(data: Buffer): void;
  finish(): MemberSums;
}

const SHA256_DIGITS = 24;

export function kindOfSum(sum: string): SumKind {
  return sum.length === SHA256_DIGITS ? 'sha256' : 'xxh64';
}

function startSha256(headers: Buffer[]): MemberHash {
  const hash = createHash('sha256');
  for (const header of headers) hash.update(header);
  return {
    update: (data) => void hash.update(data),
    finish: () => ({ sum: hash.digest('hex').slice(0, SHA256_DIGITS) }),
  };
}

/** The data's checksum seeds that of the headers, so one pass yields both. */
function startXxh64({ type, extents }: Member, headers: Buffer[]): MemberHash {
  const { Xxh64, xxh64 } = xxhash();
  const joined = Buffer.concat(headers);
  const hash = new Xxh64();
  return {
    update: (data) => void hash.update(data),
    finish() {
      const ofData = hash.digest();
      const sum = hexOfXxh64(xxh64(joined, ofData));
      return type === 'file' && !extents ? { sum, xxh64: hexOfXxh64(ofData) } : { sum };
    },
  };
}

export function startMemberHash(kind: SumKind, member: Member, headers: Buffer[]): MemberHash {
  return kind === 'sha256' ? startSha256(headers) : startXxh64(member, headers);
}
