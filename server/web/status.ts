import { parseVirtualName, virtualNamesOf } from '../../devices/virtual/names.js';
import type { BufferFigures } from '../../shared/device/buffer-figures.js';
import type { Who } from '../activity.js';
import type { Gatekeeper } from '../gatekeeper.js';
import type { Hardware, HardwareStatus } from './hardware.js';
import { tapeStatusReader, type TapeStatus } from './tape-status.js';

interface TransferStatus extends Who {
  device: string;
  drive: number | null;
  access: string;
  bytes: number;
  buffer?: BufferFigures;
  /** Set while the link is lost: the time at which the device will be closed. */
  heldUntil?: string;
}

interface Status extends HardwareStatus {
  /** Milliseconds on the server's own clock. A rate is the change in bytes over the change in this. */
  clock: number;
  drives: { name: string; drive: number | null }[];
  transfers: TransferStatus[];
  tapes: TapeStatus[];
}

export function statusReader(gate: Gatekeeper, hardware: Hardware): () => Promise<Status> {
  const readTapes = tapeStatusReader(gate.storage.store);
  return async () => {
    const { drives, devices } = gate.policy.exports.contents;
    const hardwareStatus = await hardware.status();
    const tapes = await readTapes();
    return {
      clock: performance.now(),
      drives: [
        ...drives.map((drive) => ({ name: virtualNamesOf(drive)[0], drive })),
        ...[...devices.keys()].map((name) => ({ name, drive: null })),
      ],
      transfers: [...gate.activity.open].map(([transfer, who]) => {
        const { name, access, bytesRead, bytesWritten, bufferFigures, heldUntil } = transfer;
        return {
          ...who,
          device: name,
          drive: devices.has(name) ? null : (parseVirtualName(name)?.drive ?? null),
          access,
          bytes: bytesRead + bytesWritten,
          buffer: bufferFigures(),
          heldUntil: heldUntil === undefined ? undefined : new Date(heldUntil).toISOString(),
        };
      }),
      tapes,
      ...hardwareStatus,
    };
  };
}
