// tar -cW reads back what it has written, and stops short of the filemark. The next archive would be written there.
import { ForwardingDevice } from '../../server/forwarding-device.js';
import { tapeStatusOf, type TapeOperation } from '../../shared/device/device.js';
import { finishAll } from '../../shared/system/errors.js';

/** Leaves a tape at the end of its data if the program wrote, stepped back over a filemark, and then only read. */
export class VerifiedTape extends ForwardingDevice {
  private phase: 'other' | 'written' | 'verifying' = 'other';

  override write(record: Uint8Array): Promise<number> {
    this.phase = 'written';
    return super.write(record);
  }

  writeAtOnce(record: Uint8Array): boolean {
    return this.phase === 'written' && (this.inner.writeAtOnce?.(record) ?? false);
  }

  readAtOnce(size: number): Buffer | undefined {
    return this.inner.readAtOnce?.(size);
  }

  override operate(operation: TapeOperation, count?: number): Promise<void> {
    this.phase = operation === 'bsf' && this.phase !== 'other' ? 'verifying' : 'other';
    return super.operate(operation, count);
  }

  override close(): Promise<void> {
    return finishAll(
      () => this.passFilemark(),
      () => this.inner.close(),
    );
  }

  private async passFilemark(): Promise<void> {
    if (this.phase === 'verifying' && (await tapeStatusOf(this.inner))) await this.inner.operate('eod');
  }
}
