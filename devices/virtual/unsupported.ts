// The operations that mean nothing to a virtual drive. st would pass them on to the hardware.
import { TapeError } from '../../shared/system/errors.js';

type Refusal = readonly [code: string, reason: string];

const NO_PARTITIONS: Refusal = ['EINVAL', 'a virtual tape has no partitions'];
const NO_SETMARKS: Refusal = ['EIO', 'a virtual drive has no setmarks and no compression'];

/** Undefined for one that is accepted, and does nothing. */
const REFUSALS = {
  nop: undefined,
  lock: undefined,
  unlock: undefined,
  setdensity: undefined,
  setdrvbuffer: undefined,
  setpart: NO_PARTITIONS,
  mkpart: NO_PARTITIONS,
  fss: NO_SETMARKS,
  bss: NO_SETMARKS,
  wsm: NO_SETMARKS,
  compression: NO_SETMARKS,
  reset: ['ENOSYS', 'the drive has no such operation'],
} as const;

export function ignoreOrRefuse(operation: keyof typeof REFUSALS): void {
  const refusal: Refusal | undefined = REFUSALS[operation];
  if (refusal) throw new TapeError(...refusal);
}
