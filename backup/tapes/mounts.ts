import type { JobOptions } from '../../archive/job.js';
import { openAddress } from '../../client/open-address.js';
import type { OpenFlags } from '../../shared/device/device.js';
import { TapeError, throwIfAborted, toTapeError } from '../../shared/system/errors.js';
import { MountedTape } from './mounted-tape.js';
import { whenDriveIsFree, type DriveOptions } from './sharing.js';

export interface TapeRequest {
  /** `write` wants a tape with room, best the one named, `read` the one named, and `scan` any that has not been seen. */
  action: 'write' | 'read' | 'scan';
  tape?: string | undefined;
  /** What the drive holds now, or why that will not do. */
  reason: string;
  /** For `write`: the tapes that hold the plan's backups, and so are not blank. */
  inUse?: ReadonlySet<string>;
  /** For `write`: the last tape has just filled, and the reason names it. */
  isFull?: boolean;
  /** For `write`: the last tape has room, but the disk under it has none. */
  isDiskFull?: boolean;
  /** For `write`: the drive refuses to write, as it does while a restore has borrowed a tape. */
  mayBeBorrowed?: boolean;
  /** For `write`: the tape on which the plan's last backup ended, if another user's has taken its place. */
  displaced?: string | undefined;
  /** For `write`: the plan's pool has had all that the changer can give. */
  isOfPool?: boolean;
}

export interface BackupContext extends DriveOptions, JobOptions {
  /** Resolves to true once another tape is in the drive, and to false to give up. */
  changeTape(request: TapeRequest): Promise<boolean>;
  /** Gets what is worth a line in the log, but not on the terminal. */
  onLog?: ((text: string) => void) | undefined;
  /** Told how many bytes the job will move. Without it, a backup does not look at its folders beforehand. */
  onTotal?: ((bytes: number) => void) | undefined;
  /** Told of a stored name that is being read, where `onMember` is not. */
  onFile?: ((name: string) => void) | undefined;
}

/** A command that loads nothing useful would otherwise be run for ever. */
export const MAX_CHANGES = 20;

const PARKING_MILLISECONDS = 3000;
const lateSignals = new WeakMap<AbortSignal, AbortSignal>();

/** Fires a little after `signal`. A job stops by itself at once, and needs its link a moment longer to park the head. */
function shortlyAfter(signal: AbortSignal): AbortSignal {
  const known = lateSignals.get(signal);
  if (known) return known;
  const late = new AbortController();
  const abortSoon = (): void => {
    setTimeout(() => late.abort(signal.reason), PARKING_MILLISECONDS).unref();
  };
  signal.addEventListener('abort', abortSoon, { once: true });
  lateSignals.set(signal, late.signal);
  return late.signal;
}

export async function openTape(address: string, flags: OpenFlags, context: DriveOptions): Promise<MountedTape> {
  throwIfAborted(context.signal);
  const signal = context.signal && flags.access === 'read' ? shortlyAfter(context.signal) : context.signal;
  const device = await whenDriveIsFree(context, () => openAddress(address, flags, { ...context, signal }));
  try {
    return await MountedTape.of(device, context.onNotice);
  } catch (cause) {
    await device.close().catch(() => undefined);
    throw toTapeError(cause, { address });
  }
}

export function tapeNotGiven(address: string, { tape, reason }: TapeRequest): TapeError {
  const needed = tape ? `the tape ${tape}` : 'another tape';
  const next = 'load it, or set on-tape-change in the plan';
  return new TapeError('ERR_NO_TAPE', `${needed} is needed (${reason}); ${next}`, { address });
}
