import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import { alertText, healthRows, type DriveHealth } from '../../shared/device/health.js';
import type { BackupContext } from './own-drive.js';

/** Logs what the drive says of itself during a job, and warns of its alerts. */
export class HealthReporter {
  /** What the drive has said last. */
  latest: DriveHealth = {};
  private readonly said = new Set<string>();

  constructor(private readonly context: Pick<BackupContext, 'onLog' | 'onNotice'>) {}

  /** Never throws: a drive that does not report its health may still store and read. */
  async report(tape: MountedTape): Promise<void> {
    const { onLog, onNotice } = this.context;
    const health = await tape.health().catch((): DriveHealth => ({}));
    this.latest = health;
    const rows = healthRows(health).map(([topic, text]) => `${topic}: ${text}`);
    const line = rows.join('; ');
    if (line && this.isNew(line)) onLog?.(line);
    for (const alert of health.alerts ?? []) {
      if (!this.isNew(`${alert.flag} ${health.cartridgeSerial}`)) continue;
      if (alert.severity === 'information') onLog?.(alertText(alert));
      else onNotice?.(`warning: ${alertText(alert)}`);
    }
  }

  private isNew(key: string): boolean {
    if (this.said.has(key)) return false;
    this.said.add(key);
    return true;
  }
}
