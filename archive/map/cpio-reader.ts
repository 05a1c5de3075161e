// Reads the members of a cpio archive, and passes their data.
import { TapeError } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { BLOCK } from '../tar/block.js';
import type { ByteInput } from '../tar/bytes.js';
import { bareMember, NANOSECONDS, type Member } from '../tar/member.js';
import { cpioTypeOf, decodeCpioHeader, LONGEST_CPIO_HEADER, type CpioHeader } from './cpio-header.js';

const TRAILER = 'TRAILER!!!';
const MAX_NAME_BYTES = 64 * KIB;

const paddedTo = (alignment: number, size: number): number => Math.ceil(size / alignment) * alignment;

/** Adds four bytes at a time, in two lanes that a block cannot overflow. */
function sumOf(bytes: Buffer): number {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let sum = 0;
  let at = 0;
  for (let end = BLOCK; end <= bytes.length; end += BLOCK) {
    let lanes = 0;
    for (; at < end; at += 4) {
      const word = words.getInt32(at, true);
      lanes = (lanes + (word & 0xff00ff) + ((word >>> 8) & 0xff00ff)) | 0;
    }
    sum = (sum + (lanes & 0xffff) + (lanes >>> 16)) | 0;
  }
  for (; at < bytes.length; at++) sum = (sum + bytes[at]!) | 0;
  return sum;
}

export class CpioReader {
  /** The member whose data lies ahead. */
  private open: { header: CpioHeader; member: Member; left: number } | undefined;

  constructor(
    private readonly input: ByteInput,
    private readonly onDamage: (reason: string) => void,
  ) {}

  /** The name of the member whose data is being read. */
  get openName(): string | undefined {
    return this.open?.member.name;
  }

  /** Returns undefined at the trailer. Throws `ERR_TRUNCATED`, or `ERR_DAMAGED` with the input at the bad header. */
  async next(): Promise<Member | undefined> {
    await this.passData();
    const { header, name } = await this.takeHeader();
    if (name === TRAILER && cpioTypeOf(header) === 'unknown') return undefined;
    const { mode, uid, gid, size, seconds, alignment } = header;
    const mtime = BigInt(seconds) * NANOSECONDS;
    const member: Member = { ...bareMember(name, cpioTypeOf(header), size), mode: mode & 0o7777, uid, gid, mtime };
    this.open = { header, member, left: paddedTo(alignment, size) };
    if (member.type === 'symlink' && size <= MAX_NAME_BYTES) {
      member.linkTarget = decodeName(await this.input.peek(size));
    }
    return member;
  }

  private async takeHeader(): Promise<{ header: CpioHeader; name: string }> {
    const { input } = this;
    const start = await input.peek(LONGEST_CPIO_HEADER);
    const header = decodeCpioHeader(start);
    if (!header && start.length < LONGEST_CPIO_HEADER) throw this.cutShort();
    if (!header || header.nameBytes < 1 || header.nameBytes > MAX_NAME_BYTES) throw this.badHeader();
    const nameEnd = header.length + header.nameBytes - 1;
    const length = paddedTo(header.alignment, nameEnd + 1);
    const bytes = await input.peek(length);
    if (bytes.length <= nameEnd) throw this.cutShort();
    if (bytes.indexOf(0, header.length) !== nameEnd) throw this.badHeader();
    input.takeBuffered(length);
    return { header, name: decodeName(bytes.subarray(header.length, nameEnd)) };
  }

  private async passData(): Promise<void> {
    const { open, input } = this;
    if (!open) return;
    const { header, member } = open;
    // Of several hard links, only one has the data.
    const hasSum = header.sum !== undefined && member.type === 'file' && member.size > 0;
    let sum = 0;
    while (open.left > 0) {
      const bytes = await input.some(open.left);
      if (bytes.length === 0) throw this.cutShort();
      const dataLeft = open.left - (paddedTo(header.alignment, header.size) - header.size);
      if (hasSum) sum = (sum + sumOf(bytes.subarray(0, Math.max(0, dataLeft)))) >>> 0;
      open.left -= bytes.length;
    }
    this.open = undefined;
    if (hasSum && sum !== header.sum) this.onDamage(`the checksum of ${member.name} is wrong`);
  }

  private badHeader(): TapeError {
    return new TapeError('ERR_DAMAGED', `the header at byte ${this.input.offset} is damaged`);
  }

  private cutShort(): TapeError {
    return new TapeError('ERR_TRUNCATED', 'the archive ends before its trailer');
  }
}
