// A stock server's open gives up on a cartridge that is becoming ready after the driver's two minutes.
import { notReadyInTime, notReadyNotice, READY_PATIENCE_MS } from '../shared/device/failure-causes.js';
import { hasCode } from '../shared/system/errors.js';
import { retry } from '../shared/system/retry.js';

/** Only that wait makes an open fail so late. */
const DRIVER_WAIT_MS = 110_000;

/** Repeats `open` for as long as it fails in that way. */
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
