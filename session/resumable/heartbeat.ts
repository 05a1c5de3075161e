import { HEARTBEAT_SECONDS } from '../../protocol/extensions.js';
import type { Terms } from '../../protocol/resumption.js';

const MIN_BEATS_IN_SILENCE = 6;

export interface Timing {
  /** The interval between heartbeats. */
  beatMs: number;
  silenceMs: number;
}

interface HeartbeatListener {
  beat?(): void;
  silent(): void;
  heardAgain?(): void;
}

/** Both sides send heartbeats at this interval, whatever silence each of them allows. */
export function heartbeatMsFor({ silenceMs }: Terms): number {
  return Math.min(HEARTBEAT_SECONDS * 1000, silenceMs / MIN_BEATS_IN_SILENCE);
}

/**
 * Paces heartbeats and detects a silent peer. Counts beats, not time, since a process that was blocked or suspended has
 * had no chance to receive anything.
 */
export class Heartbeat {
  private timer: NodeJS.Timeout | undefined;
  private silentBeats = 0;
  private isSilent = false;

  constructor(
    private readonly timing: Timing,
    private readonly listener: HeartbeatListener,
  ) {}

  start(): void {
    this.silentBeats = 0;
    this.isSilent = false;
    this.timer = setInterval(() => this.beat(), this.timing.beatMs).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  noteHeard(): void {
    this.silentBeats = 0;
    if (!this.isSilent) return;
    this.isSilent = false;
    this.listener.heardAgain?.();
  }

  private beat(): void {
    this.silentBeats++;
    this.listener.beat?.();
    if (this.isSilent || this.silentBeats * this.timing.beatMs <= this.timing.silenceMs) return;
    this.isSilent = true;
    this.listener.silent();
  }
}
