import { announceHold, type HoldStatus } from '../../devices/holds.js';

interface HoldOptions extends Omit<HoldStatus, 'until' | 'jobId'> {
  /** A function, since an open that was under way may finish during the hold. */
  jobId: () => string | undefined;
  holdMs: number;
  /**
   * Whether the connection is still up, and only silent. Its client may merely be paused, as behind `less`, so such a
   * hold is not ended early, and runs out only once someone wants the device.
   */
  isSilent: boolean;
  onExpiry: () => void;
}

/** One wait for a client: its time limit, and the notice to others who want its device. */
export class Hold {
  /** When the hold runs out, in milliseconds since 1970. */
  readonly until: number;
  readonly isSilent: boolean;
  private readonly timer: NodeJS.Timeout;
  private isOverdue = false;
  private readonly announcements = new Map<string, () => void>();

  constructor(private readonly options: HoldOptions) {
    this.until = Date.now() + options.holdMs;
    this.isSilent = options.isSilent;
    this.timer = setTimeout(() => this.runOut(), options.holdMs);
  }

  /** Publishes the hold under the locks that the session has now, and under no others. */
  announce(lockKeys: string[]): void {
    for (const [key, withdraw] of this.announcements) {
      if (lockKeys.includes(key)) continue;
      withdraw();
      this.announcements.delete(key);
    }
    for (const key of lockKeys) {
      if (this.announcements.has(key)) continue;
      const withdraw = announceHold(key, () => this.currentNotice());
      this.announcements.set(key, withdraw);
    }
  }

  lift(): void {
    clearTimeout(this.timer);
    this.announce([]);
  }

  private runOut(): void {
    this.isOverdue = true;
    if (!this.isSilent) this.options.onExpiry();
  }

  private currentNotice(): HoldStatus | undefined {
    const { sessionId, jobId, client, onExpiry } = this.options;
    if (!this.isOverdue) return { sessionId, jobId: jobId(), client, until: this.until };
    onExpiry();
    return undefined;
  }
}
