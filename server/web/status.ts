import { statfsSync } from 'node:fs';
import { parseVirtualName, virtualNamesOf } from '../../devices/virtual/data-folder.js';
import { listTapes, type TapeSummary } from '../../devices/virtual/inventory.js';
import { TapeLayouts, type TapeLayout } from '../../devices/virtual/tape-layout.js';
import type { BufferFigures } from '../../shared/device/buffer-figures.js';
import { reasonOf } from '../../shared/system/errors.js';
import type { Who } from '../activity.js';
import type { Gatekeeper } from '../gatekeeper.js';
import type { Hardware, HardwareStatus } from './hardware.js';

interface TransferStatus extends Who {
  device: string;
  drive: number | null;
  access: string;
  bytes: number;
  buffer?: BufferFigures;
  /** Set while the link is lost: the time at which the device will be closed. */
  heldUntil?: string;
}

export interface Status extends HardwareStatus {
  /** Milliseconds on the server's own clock. A rate is the change in bytes over the change in this. */
  clock: number;
  drives: { name: string; drive: number | null }[];
  transfers: TransferStatus[];
  tapes: (TapeSummary & TapeLayout & { room: number })[];
}

export function statusReader(gate: Gatekeeper, hardware: Hardware): () => Promise<Status> {
  const layouts = new TapeLayouts();
  const describeTape = async (tape: TapeSummary): Promise<Status['tapes'][number]> => {
    try {
      const path = gate.data.imagePath(tape.name);
      const layout = await layouts.of(path);
      const { bavail, bsize } = statfsSync(path);
      const left = (tape.capacity ?? Infinity) - layout.files.reduce((sum, bytes) => sum + bytes, 0);
      return { ...tape, ...layout, room: Math.max(0, Math.min(left, bavail * bsize)) };
    } catch (error) {
      return { ...tape, files: [], fileCount: 0, writing: false, room: 0, problem: reasonOf(error) };
    }
  };
  return async () => {
    const { drives, devices } = gate.policy.exports.contents;
    const hardwareStatus = await hardware.status();
    const tapes: Status['tapes'] = [];
    for (const tape of listTapes(gate.data)) tapes.push(await describeTape(tape));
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
