import { parseVirtualName, virtualNamesOf } from '../../devices/virtual/names.js';
import type { BufferFigures } from '../../shared/device/buffer-figures.js';
import type { Gatekeeper } from '../gatekeeper.js';
import type { EndedJob } from '../history.js';
import type { Job, JobFacts, Who } from '../jobs.js';
import type { Hardware, HardwareStatus } from './hardware.js';
import { storeStatusReader, type TapeStatus, type VirtualDriveStatus } from './tape-status.js';

interface TransferStatus extends Who {
  device: string;
  drive: number | null;
  access: string;
  bytes: number;
  buffer?: BufferFigures;
  /** Set while the link is lost: the time at which the device will be closed. */
  heldUntil?: string;
}

interface JobStatus extends JobFacts, Pick<TransferStatus, 'drive' | 'buffer' | 'heldUntil'> {
  id: number;
  /** Unset between two opens. */
  access: string | undefined;
  waitsForTape: boolean;
}

export interface Status extends HardwareStatus {
  /** Milliseconds on the server's own clock. A rate is the change in bytes over the change in this. */
  clock: number;
  drives: ({ name: string; drive: number | null } & Partial<VirtualDriveStatus>)[];
  transfers: TransferStatus[];
  jobs: JobStatus[];
  /** The jobs that have ended, newest first. */
  recent: EndedJob[];
  tapes: TapeStatus[];
}

const timeOf = (ms: number | undefined): string | undefined =>
  ms === undefined ? undefined : new Date(ms).toISOString();

export function statusReader(gate: Gatekeeper, hardware: Hardware): () => Promise<Status> {
  const readStore = storeStatusReader(gate.storage.store);
  const driveNamed = (name: string): number | null =>
    gate.policy.exports.contents.devices.has(name) ? null : (parseVirtualName(name)?.drive ?? null);
  const describeJob = ({ id, facts, transfer, turn, heldUntil }: Job): JobStatus => ({
    id,
    ...facts,
    drive: driveNamed(facts.device),
    access: transfer?.access,
    buffer: transfer?.bufferFigures(),
    heldUntil: timeOf(transfer ? transfer.heldUntil : heldUntil),
    waitsForTape: turn?.excludes === 'writers',
  });
  return async () => {
    const { drives, devices } = gate.policy.exports.contents;
    const { open, history } = gate.activity;
    const hardwareStatus = await hardware.status();
    const stored = await readStore();
    return {
      clock: performance.now(),
      drives: [
        ...drives.map((drive) => ({ name: virtualNamesOf(drive)[0], drive, ...stored.drives.get(drive) })),
        ...[...devices.keys()].map((name) => ({ name, drive: null })),
      ],
      transfers: [...open].map(([{ name, access, bytesRead, bytesWritten, bufferFigures, heldUntil }, who]) => ({
        ...who,
        device: name,
        drive: driveNamed(name),
        access,
        bytes: bytesRead + bytesWritten,
        buffer: bufferFigures(),
        heldUntil: timeOf(heldUntil),
      })),
      jobs: [...history.running.values()].map(describeJob),
      recent: history.ended,
      tapes: stored.tapes,
      ...hardwareStatus,
    };
  };
}
