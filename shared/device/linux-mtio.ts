// The numbers of Linux's <sys/mtio.h>, which both the st driver and the default wire dialect use.
import type { TapeFlag, TapeOperation, TapeStatus } from './device.js';

export const LINUX_OPERATIONS: Readonly<Record<TapeOperation, number>> = {
  reset: 0,
  fsf: 1,
  bsf: 2,
  fsr: 3,
  bsr: 4,
  weof: 5,
  rewind: 6,
  offline: 7,
  nop: 8,
  retension: 9,
  bsfm: 10,
  fsfm: 11,
  eod: 12,
  erase: 13,
  setblk: 20,
  setdensity: 21,
  seek: 22,
  setdrvbuffer: 24,
  fss: 25,
  bss: 26,
  wsm: 27,
  lock: 28,
  unlock: 29,
  load: 30,
  unload: 31,
  compression: 32,
  setpart: 33,
  mkpart: 34,
  weofi: 35,
};

const FLAG_BITS: Readonly<Record<TapeFlag, number>> = {
  BOT: 0x40000000,
  EOF: 0x80000000,
  EOD: 0x08000000,
  EOT: 0x20000000,
  SM: 0x10000000,
  WR_PROT: 0x04000000,
  ONLINE: 0x01000000,
  DR_OPEN: 0x00040000,
  IM_REP_EN: 0x00010000,
  CLN: 0x00008000,
};

/** `struct mtget`, by its field names. */
export type Mtget = Record<'type' | 'resid' | 'dsreg' | 'gstat' | 'erreg' | 'fileno' | 'blkno', number>;

export function toMtget(status: TapeStatus): Mtget {
  return {
    type: status.driveType,
    resid: status.partition,
    dsreg: status.density * 2 ** 24 + status.blockSize,
    gstat: status.flags.reduce((bits, flag) => bits + FLAG_BITS[flag], 0),
    erreg: status.softErrors,
    fileno: status.fileNumber,
    blkno: status.blockNumber,
  };
}

export function fromMtget({
  type = 0,
  resid = 0,
  dsreg = 0,
  gstat = 0,
  erreg = 0,
  fileno = -1,
  blkno = -1,
}: Partial<Mtget>): TapeStatus {
  return {
    fileNumber: fileno,
    blockNumber: blkno,
    blockSize: dsreg & 0xffffff,
    density: dsreg >>> 24,
    driveType: type,
    partition: resid,
    softErrors: erreg,
    flags: (Object.keys(FLAG_BITS) as TapeFlag[]).filter((flag) => (gstat & FLAG_BITS[flag]) !== 0),
  };
}
