// SCSI queries. None may move the tape, since the st driver would lose its count.
import { TapeError } from '../../shared/system/errors.js';
import type { StThread } from './st-thread.js';

export const SENSE_KEY = { recovered: 1, notReady: 2, illegalRequest: 5, unitAttention: 6 };
export const TEST_UNIT_READY = [0, 0, 0, 0, 0, 0];
const MAX_ATTENTIONS = 8;

export interface Sense {
  key: number;
  /** The two additional codes, as in 0x0401. */
  code: number;
}

interface ScsiAnswer {
  /** The data is undefined if the device refused the command. */
  data: Buffer | undefined;
  sense: Sense;
}

/** Sends a command that returns up to `length` bytes. Rejects only if the device cannot be queried at all. */
export type AskScsi = (command: number[], length: number) => Promise<ScsiAnswer>;

export function bigEndian(value: number, width: number): number[] {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntBE(value, 0, width);
  return [...bytes];
}

/** Returns a text field without its padding. */
export function scsiText(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replace(/[^\x21-\x7e]+/g, ' ')
    .trim();
}

/** A device reports a reset or a new cartridge only once, as a unit attention. `onAttention` gets its sense code. */
export function scsiAsker(thread: StThread, path: string | undefined, onAttention?: (code: number) => void): AskScsi {
  return async (command, length) => {
    const shared = await thread.buffer(length);
    for (let attentions = 0; ; attentions++) {
      const { values, code: errno } = await thread.call({ call: 'scsi', path, command, length });
      if (errno) throw new TapeError(errno, `${path ?? 'the drive'} does not take SCSI commands (${errno})`);
      const [received = 0, key = 0, code = 0] = values;
      if (key === SENSE_KEY.unitAttention) onAttention?.(code);
      if (key === SENSE_KEY.unitAttention && attentions < MAX_ATTENTIONS) continue;
      const data = key <= SENSE_KEY.recovered ? Buffer.from(shared.subarray(0, received)) : undefined;
      return { data, sense: { key, code } };
    }
  };
}
