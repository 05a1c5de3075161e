/**
 * There are two areas of shared memory, so that one is filled while the other is written. Only writes use the second.
 */
export type Area = 0 | 1;

/** What the main thread asks of a drive's thread. Records travel in memory that both threads see. */
export type StCall =
  | { call: 'buffer'; memory: SharedArrayBuffer; area: Area }
  | { call: 'open'; path: string; bits: number }
  | { call: 'read'; size: number; budget: number }
  /** A write that `follows` another is skipped unless that one was taken whole. */
  | { call: 'write'; lengths: number[]; area: Area; follows: boolean }
  | { call: 'operate'; number: number; count: number }
  /** Sends a SCSI command to the sg node at `path`, or else to the open drive. The answer is in the shared buffer. */
  | { call: 'scsi'; path: string | undefined; command: number[]; length: number }
  | { call: 'status' | 'tell' | 'start-blocking' | 'close' };

/** The return value of each system call that succeeded, and the error of the one that did not. */
export interface StResult {
  values: number[];
  code?: string;
}

/** With a misaligned buffer, st returns before the drive has answered and reports the early warning on a later call. */
export const ALIGNMENT = 4096;

export function aligned(offset: number): number {
  return Math.ceil(offset / ALIGNMENT) * ALIGNMENT;
}
