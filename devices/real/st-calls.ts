/** What the main thread asks of a drive's thread. Records travel in the shared buffer, which starts at `offset`. */
export type StCall =
  | { call: 'buffer'; memory: SharedArrayBuffer }
  | { call: 'open'; path: string; bits: number }
  | { call: 'read'; size: number; budget: number }
  | { call: 'write'; lengths: number[] }
  | { call: 'operate'; number: number; count: number }
  /** Sends a SCSI command to the sg node at `path`, or else to the open drive. The answer is in the shared buffer. */
  | { call: 'scsi'; path: string | undefined; command: number[]; length: number }
  | { call: 'status' | 'tell' | 'start-blocking' | 'close' };

/** One number for each system call that succeeded, and the error of the one that did not. */
export interface StResult {
  values: number[];
  code?: string;
}

/** With a misaligned buffer, st returns before the drive has answered and reports the early warning on a later call. */
export const ALIGNMENT = 4096;

export function aligned(offset: number): number {
  return Math.ceil(offset / ALIGNMENT) * ALIGNMENT;
}
