// Opens a drive once its cartridge is ready. The driver's own wait is silent, cannot be cancelled, and is too short.
import type { OpenFlags, TapeStatus } from '../../shared/device/device.js';
import { notReadyInTime, notReadyNotice, READY_TIMEOUT_MS } from '../../shared/device/failure-causes.js';
import { TapeError } from '../../shared/system/errors.js';
import { retry, type Failure } from '../../shared/system/retry.js';
import { announceClosing } from '../busy-wait.js';
import { SENSE_KEY, TEST_UNIT_READY, type Sense } from './scsi.js';
import { driveError, StHandle } from './st-handle.js';
import type { StNode } from './st-node.js';

export interface WaitOptions {
  signal?: AbortSignal | undefined;
  onNotice?: ((text: string) => void) | undefined;
  /** How long to wait for somebody to put a tape in. By default it is the driver's own two minutes. */
  emptyTimeoutMs?: number | undefined;
}

/** Why the drive is not ready, and how long that is worth waiting for. */
interface NotReady {
  timeoutMs: number;
  notice: (waitedMs: number) => string;
  error: TapeError;
}

const DRIVER_TIMEOUT_MS = 120_000;
const POLL_MS = 1000;
const NOTICE_EVERY_MS = 5 * 60_000;
const SENSE_CODE = { needsLoading: 0x0402, needsHelp: 0x0403, cleaningCartridge: 0x3003, wrongMedium: 0x30 };

const BECOMING_READY: NotReady = { timeoutMs: READY_TIMEOUT_MS, notice: notReadyNotice, error: notReadyInTime() };

function notReadyFor(error: TapeError, timeoutMs: number): NotReady {
  return { timeoutMs, notice: () => `waiting for the drive: ${error.reason}`, error };
}

function whyNotReady({ flags }: TapeStatus, sense: Sense | undefined, options: WaitOptions): NotReady {
  const { emptyTimeoutMs = DRIVER_TIMEOUT_MS } = options;
  if (flags.includes('DR_OPEN')) return notReadyFor(driveError('ENOMEDIUM'), emptyTimeoutMs);
  const code = sense?.key === SENSE_KEY.notReady ? sense.code : 0;
  if (code === SENSE_CODE.needsLoading) {
    return notReadyFor(new TapeError('ENOMEDIUM', 'the tape has been unloaded; run "mt load"'), emptyTimeoutMs);
  }
  if (code === SENSE_CODE.cleaningCartridge) {
    return notReadyFor(new TapeError('EMEDIUMTYPE', 'the drive holds a cleaning cartridge; load a tape'), 0);
  }
  if (code >> 8 === SENSE_CODE.wrongMedium) {
    return notReadyFor(new TapeError('EMEDIUMTYPE', 'the drive cannot use this kind of cartridge; load another'), 0);
  }
  if (code === SENSE_CODE.needsHelp) {
    return notReadyFor(new TapeError('EIO', 'the drive is not ready, and asks for help; see its panel'), 0);
  }
  return BECOMING_READY;
}

/** Returns why the drive is not ready. Only its sg node reports that, and not every user may query it. */
async function senseOf(handle: StHandle): Promise<Sense | undefined> {
  const answer = await handle.askScsi(TEST_UNIT_READY, 0).catch(() => undefined);
  return answer?.sense;
}

async function startUsing(handle: StHandle, status: TapeStatus, flags: OpenFlags, isNew: boolean): Promise<void> {
  if (status.flags.includes('WR_PROT') && flags.access !== 'read') throw driveError('EROFS');
  await handle.startBlocking();
  // The head is at the start, but the driver's counts are still those of the last tape.
  if (isNew) await handle.operate('rewind');
}

class ReadinessWatch {
  private driverMissedAttention = false;
  private notReady: NotReady | undefined;
  private sinceMs = 0;
  private lastCode: string | undefined;
  private nextNotice = 0;

  constructor(
    private readonly node: StNode,
    private readonly flags: OpenFlags,
    private readonly options: WaitOptions,
  ) {}

  async attempt(): Promise<StHandle> {
    const handle = await StHandle.open(this.node, this.flags, this.options.signal);
    // A rewinding name fails to close while the drive is not ready.
    const closeQuietly = (): Promise<void> =>
      announceClosing(this.node.key, () => handle.close()).catch(() => undefined);
    try {
      const status = await handle.status();
      if (status.flags.includes('ONLINE')) {
        await startUsing(handle, status, this.flags, this.driverMissedAttention);
        return handle;
      }
      const sense = status.flags.includes('DR_OPEN') ? undefined : await senseOf(handle);
      this.driverMissedAttention ||= handle.driverMissedAttention;
      this.notReady = whyNotReady(status, sense, this.options);
      throw this.notReady.error;
    } catch (error) {
      await closeQuietly();
      throw error;
    }
  }

  /** The timeout of each kind of cause runs from when that kind first appeared. */
  pauseAfter({ error, waitedMs }: Failure): number | undefined {
    const { notReady } = this;
    if (!notReady || error !== notReady.error) return undefined;
    if (notReady.error.code !== this.lastCode) {
      this.lastCode = notReady.error.code;
      this.sinceMs = waitedMs;
      this.nextNotice = 0;
    }
    const waited = waitedMs - this.sinceMs;
    if (waited >= notReady.timeoutMs) return undefined;
    if (waited >= this.nextNotice) {
      this.options.onNotice?.(notReady.notice(waited));
      this.nextNotice += NOTICE_EVERY_MS;
    }
    return POLL_MS;
  }
}

export async function openWhenReady(node: StNode, flags: OpenFlags, options: WaitOptions): Promise<StHandle> {
  if (flags.nonBlocking) return StHandle.open(node, flags, options.signal);
  const watch = new ReadinessWatch(node, flags, options);
  return retry(
    () => watch.attempt(),
    (failure) => watch.pauseAfter(failure),
    options.signal,
  );
}
