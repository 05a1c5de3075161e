import type { TapeOperation } from '../shared/device/device.js';
import { LINUX_OPERATIONS, type Mtget } from '../shared/device/linux-mtio.js';
import { usageError } from '../shared/system/errors.js';

export type DialectName = 'linux' | 'bsd' | 'freebsd' | 'netbsd' | 'openbsd' | 'solaris';

/** `nbsf` goes back to the start of a file. Linux has no number for it. */
export type WireOperation = TapeOperation | 'nbsf';
type OperationNumbers = Readonly<Partial<Record<WireOperation, number>>>;

export type StatusField = keyof Mtget | 'blockSize' | 'density';

export interface StatusLayout {
  readonly size: number;
  /** Each field's offset and width in bytes. */
  readonly fields: Readonly<Partial<Record<StatusField, readonly [offset: number, width: number]>>>;
}

/** The numbers that one operating system puts on the wire. */
export interface Dialect {
  readonly name: DialectName;
  /** What `uname` prints on that system: xfsdump picks its numbers by it. */
  readonly uname: string;
  readonly operations: OperationNumbers;
  readonly flagBits: Readonly<Record<'append' | 'create' | 'truncate' | 'exclusive' | 'nonBlocking', number>>;
  readonly errnos: Readonly<Record<string, number>>;
  /** We send the first, and read any. */
  readonly statusLayouts: readonly [StatusLayout, ...StatusLayout[]];
}

/** The only numbers that mean the same on every system. */
export const UNIVERSAL_OPERATIONS: OperationNumbers = { fsf: 1, bsf: 2, fsr: 3, bsr: 4 };
/** What `I` means after the version 1 hello, and on every system but Linux. */
export const PORTABLE_OPERATIONS: OperationNumbers = {
  ...UNIVERSAL_OPERATIONS,
  weof: 0,
  rewind: 5,
  offline: 6,
  nop: 7,
};
/**
 * Servers disagree on `I` above 7 after the hello. The servers that accept such numbers agree on these, so we read them
 * but never send them.
 */
export const VERSION_1_OPERATIONS: OperationNumbers = { ...PORTABLE_OPERATIONS, retension: 8, erase: 9, eod: 10 };
/** The `i` request of version 1. */
export const EXTENDED_OPERATIONS: OperationNumbers = { retension: 2, erase: 3, eod: 4, nbsf: 5 };

export const UNIVERSAL_ERRNOS = {
  EPERM: 1,
  ENOENT: 2,
  EINTR: 4,
  EIO: 5,
  ENXIO: 6,
  EBADF: 9,
  ENOMEM: 12,
  EACCES: 13,
  EFAULT: 14,
  EBUSY: 16,
  EEXIST: 17,
  ENODEV: 19,
  ENOTDIR: 20,
  EISDIR: 21,
  EINVAL: 22,
  ENFILE: 23,
  EMFILE: 24,
  ENOTTY: 25,
  ETXTBSY: 26,
  EFBIG: 27,
  ENOSPC: 28,
  ESPIPE: 29,
  EROFS: 30,
  EPIPE: 32,
} as const;

const SHORT_FIELDS = { type: [0, 2], dsreg: [2, 2], erreg: [4, 2], resid: [6, 2] } as const;
const BSD_FIELDS = { ...SHORT_FIELDS, fileno: [8, 4], blkno: [12, 4] } as const;
const NETBSD_FIELDS = { ...BSD_FIELDS, blockSize: [16, 4], density: [20, 4] } as const;
const SOLARIS_FIELDS = { type: [0, 2], dsreg: [2, 2], erreg: [4, 2] } as const;
const NETBSD_OPERATIONS = { ...VERSION_1_OPERATIONS, nbsf: 11, setblk: 14 };

const BSD = {
  flagBits: { append: 8, create: 512, truncate: 1024, exclusive: 2048, nonBlocking: 4 },
  errnos: {
    ...UNIVERSAL_ERRNOS,
    EAGAIN: 35,
    ENAMETOOLONG: 63,
    ENOSYS: 78,
    ELOOP: 62,
    ENOTSUP: 45,
    EDQUOT: 69,
    ETIMEDOUT: 60,
  },
};

export const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  linux: {
    name: 'linux',
    uname: 'Linux',
    operations: LINUX_OPERATIONS,
    flagBits: { append: 1024, create: 64, truncate: 512, exclusive: 128, nonBlocking: 2048 },
    errnos: {
      ...UNIVERSAL_ERRNOS,
      EAGAIN: 11,
      ENAMETOOLONG: 36,
      ENOSYS: 38,
      ELOOP: 40,
      EOVERFLOW: 75,
      ENOTSUP: 95,
      ETIMEDOUT: 110,
      ESTALE: 116,
      EDQUOT: 122,
      ENOMEDIUM: 123,
      EMEDIUMTYPE: 124,
      ECANCELED: 125,
    },
    statusLayouts: [
      {
        size: 48,
        fields: {
          type: [0, 8],
          resid: [8, 8],
          dsreg: [16, 8],
          gstat: [24, 8],
          erreg: [32, 8],
          fileno: [40, 4],
          blkno: [44, 4],
        },
      },
      {
        size: 28,
        fields: {
          type: [0, 4],
          resid: [4, 4],
          dsreg: [8, 4],
          gstat: [12, 4],
          erreg: [16, 4],
          fileno: [20, 4],
          blkno: [24, 4],
        },
      },
    ],
  },
  bsd: {
    ...BSD,
    name: 'bsd',
    uname: 'BSD',
    operations: PORTABLE_OPERATIONS,
    statusLayouts: [{ size: 16, fields: BSD_FIELDS }],
  },
  freebsd: {
    ...BSD,
    name: 'freebsd',
    uname: 'FreeBSD',
    operations: { ...PORTABLE_OPERATIONS, setblk: 10, setdensity: 11, erase: 12, eod: 13, compression: 14 },
    errnos: { ...BSD.errnos, EOVERFLOW: 84 },
    statusLayouts: [{ size: 24, fields: { ...SHORT_FIELDS, blockSize: [8, 4], density: [12, 4] } }],
  },
  netbsd: {
    ...BSD,
    name: 'netbsd',
    uname: 'NetBSD',
    operations: NETBSD_OPERATIONS,
    statusLayouts: [{ size: 56, fields: NETBSD_FIELDS }],
  },
  openbsd: {
    ...BSD,
    name: 'openbsd',
    uname: 'OpenBSD',
    operations: NETBSD_OPERATIONS,
    statusLayouts: [{ size: 32, fields: NETBSD_FIELDS }],
  },
  solaris: {
    name: 'solaris',
    uname: 'SunOS',
    operations: { ...VERSION_1_OPERATIONS, nbsf: 11, setblk: 12, load: 14 },
    flagBits: { append: 8, create: 256, truncate: 512, exclusive: 1024, nonBlocking: 128 },
    errnos: {
      ...UNIVERSAL_ERRNOS,
      EAGAIN: 11,
      ENAMETOOLONG: 78,
      ENOSYS: 89,
      ELOOP: 90,
      EOVERFLOW: 79,
      ENOTSUP: 122,
      EDQUOT: 49,
      ETIMEDOUT: 145,
    },
    statusLayouts: [
      { size: 24, fields: { ...SOLARIS_FIELDS, resid: [8, 4], fileno: [12, 4], blkno: [16, 4] } },
      { size: 40, fields: { ...SOLARIS_FIELDS, resid: [8, 8], fileno: [16, 8], blkno: [24, 8] } },
    ],
  },
};

export function dialectNamed(name: string): Dialect {
  const dialect = Object.values(DIALECTS).find((candidate) => candidate.name === name.trim().toLowerCase());
  if (dialect) return dialect;
  throw usageError(`there is no dialect "${name}"; choose one of ${Object.keys(DIALECTS).join(', ')}`);
}

/** The name that a table gives to a number. */
export function nameOf<Name extends string>(
  table: Readonly<Partial<Record<Name, number>>>,
  number: number,
): Name | undefined {
  return (Object.keys(table) as Name[]).find((name) => table[name] === number);
}

export function errnoFor(code: string, dialect: Dialect): number {
  const nearest = code === 'ENOMEDIUM' ? 'ENXIO' : 'EIO';
  return dialect.errnos[code] ?? UNIVERSAL_ERRNOS[nearest];
}
