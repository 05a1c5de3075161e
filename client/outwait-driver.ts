import { notReadyInTime, notReadyNotice, READY_PATIENCE_MS } from '../shared/device/failure-causes.js';
import { hasCode } from '../shared/system/errors.js';
import { retry } from '../shared/system/retry.js';

/** An open that fails with EIO this late has run into the st driver's two-minute wait for a cartridge. */
const DRIVER_WAIT_MS = 110_000;

/** Repeats a stock server's `open` while it times out on a cartridge that is still becoming ready. */
export async function outwaitDriver<T>(open: () => Promise<T>, onNotice?: (text: string) => void): Promise<T> {
  let earlierMs = 0;
  return retry(open, ({ error, waitedMs }) => {
    if (!hasCode(error, 'EIO') || waitedMs - earlierMs < DRIVER_WAIT_MS) return undefined;
    if (waitedMs >= READY_PATIENCE_MS) throw notReadyInTime();
    onNotice?.(notReadyNotice(waitedMs));
    earlierMs = waitedMs;
    return 0;
  });
}
