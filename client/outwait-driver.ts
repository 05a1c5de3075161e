// A stock server's open gives up on a cartridge that is becoming ready after the driver's two minutes.
import { notReadyInTime, notReadyNotice, READY_PATIENCE_MS } from '../shared/device/failure-causes.js';
import { hasCode } from '../shared/system/errors.js';

/** Only that wait makes an open fail so late. */
const DRIVER_WAIT_MS = 110_000;

/** Repeats `open` for as long as it fails in that way. */
export async function outwaitDriver<T>(open: () => Promise<T>, onNotice?: (text: string) => void): Promise<T> {
  const first = Date.now();
  for (;;) {
    const start = Date.now();
    try {
      return await open();
    } catch (error) {
      if (!hasCode(error, 'EIO') || Date.now() - start < DRIVER_WAIT_MS) throw error;
    }
    if (Date.now() - first >= READY_PATIENCE_MS) throw notReadyInTime();
    onNotice?.(notReadyNotice(Date.now() - first));
  }
}
