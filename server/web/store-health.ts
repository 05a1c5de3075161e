import type { TapeStore } from '../../devices/virtual/tape-store.js';
import { reasonOf } from '../../shared/system/errors.js';
import type { Logger } from '../log.js';

/** Anyone may ask for the server's health, and must not be able to make it send many requests. */
const MAX_AGE_MS = 5000;

/** Whether this server can use its bucket, so that a balancer can send clients to one that can. */
export class StoreHealth {
  private isHealthy = true;
  private isChecking = false;
  private checkedAt = -Infinity;

  constructor(
    private readonly bucket: TapeStore,
    private readonly logger: Logger,
  ) {}

  /** Returns the last result at once, and starts a new check if that result is old. */
  ask(): boolean {
    if (!this.isChecking && performance.now() - this.checkedAt > MAX_AGE_MS) void this.check();
    return this.isHealthy;
  }

  private async check(): Promise<void> {
    this.isChecking = true;
    const reason = await this.bucket.hasDrive(0).then(() => undefined, reasonOf);
    if (reason !== undefined && this.isHealthy) this.logger.warn('the bucket cannot be used', { reason });
    if (reason === undefined && !this.isHealthy) this.logger.info('the bucket can be used again');
    this.isHealthy = reason === undefined;
    this.checkedAt = performance.now();
    this.isChecking = false;
  }
}
