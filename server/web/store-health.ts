import type { TapeStore } from '../../devices/virtual/tape-store.js';
import { reasonOf } from '../../shared/system/errors.js';
import type { Logger } from '../log.js';

/** Anyone may ask for the server's health, and must not be able to make it send many requests. */
const MAX_AGE_MS = 5000;

/** Whether this server can use its bucket, so that a balancer can send clients to one that can. */
export class StoreHealth {
  private isSound = true;
  private isLooking = false;
  private lookedAt = -Infinity;

  constructor(
    private readonly bucket: TapeStore,
    private readonly logger: Logger,
  ) {}

  /** Gives the last finding at once, and starts a new look if that is old. */
  ask(): boolean {
    if (!this.isLooking && performance.now() - this.lookedAt > MAX_AGE_MS) void this.look();
    return this.isSound;
  }

  private async look(): Promise<void> {
    this.isLooking = true;
    const reason = await this.bucket.hasDrive(0).then(() => undefined, reasonOf);
    if (reason !== undefined && this.isSound) this.logger.warn('the bucket cannot be used', { reason });
    if (reason === undefined && !this.isSound) this.logger.info('the bucket can be used again');
    this.isSound = reason === undefined;
    this.lookedAt = performance.now();
    this.isLooking = false;
  }
}
