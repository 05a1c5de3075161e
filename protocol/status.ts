import type { TapeStatus } from '../shared/device/device.js';
import { fromMtget, toMtget } from '../shared/device/linux-mtio.js';
import { TapeError } from '../shared/system/errors.js';
import { counted } from '../shared/text/counted.js';
import type { Dialect, StatusField, StatusLayout } from './dialects.js';

/** The letters of the version 1 `s` request. */
export const STATUS_LETTERS = {
  T: 'type',
  D: 'dsreg',
  E: 'erreg',
  R: 'resid',
  F: 'fileno',
  B: 'blkno',
  f: 'gstat',
} as const satisfies Record<string, StatusField>;

function fieldsOf(layout: StatusLayout): [StatusField, readonly [number, number]][] {
  return Object.entries(layout.fields) as [StatusField, readonly [number, number]][];
}

/** The answer to `S`: the dialect's `struct mtget`, little-endian. */
export function encodeStatus(status: TapeStatus, dialect: Dialect): Buffer {
  const [layout] = dialect.statusLayouts;
  const values = { ...toMtget(status), blockSize: status.blockSize, density: status.density };
  // Only Linux packs the block size and the density into this register.
  if (dialect.name !== 'linux') values.dsreg = 0;
  const bytes = Buffer.alloc(layout.size);
  const wide = Buffer.alloc(8);
  for (const [field, [offset, width]] of fieldsOf(layout)) {
    wide.writeBigInt64LE(BigInt(values[field]));
    wide.copy(bytes, offset, 0, width);
  }
  return bytes;
}

export function decodeStatus(bytes: Buffer, dialect: Dialect): TapeStatus {
  const layout = dialect.statusLayouts.find(({ size }) => size === bytes.length);
  if (!layout) {
    throw new TapeError(
      'ERR_DIALECT',
      `a status of ${counted(bytes.length, 'byte')} is not ${dialect.name}'s; check --dialect`,
    );
  }
  // A drive's type is a small number, which gives the server's byte order away.
  const [, typeWidth = 1] = layout.fields.type ?? [];
  const bigEndian = bytes[0] === 0 && bytes[typeWidth - 1] !== 0;
  const values: Partial<Record<StatusField, number>> = {};
  for (const [field, [offset, width]] of fieldsOf(layout)) {
    const low = Math.min(width, 4);
    values[field] = bigEndian ? bytes.readIntBE(offset + width - low, low) : bytes.readIntLE(offset, low);
  }
  const status = fromMtget(values);
  return dialect.name === 'linux'
    ? status
    : { ...status, blockSize: values.blockSize ?? 0, density: values.density ?? 0 };
}

/** The answer to `s<letter>`, or undefined for a letter that has no meaning. */
export function statusValue(status: TapeStatus, letter: string): number | undefined {
  if (letter === 'b') return 0;
  if (!Object.hasOwn(STATUS_LETTERS, letter)) return undefined;
  return toMtget(status)[STATUS_LETTERS[letter as keyof typeof STATUS_LETTERS]];
}
