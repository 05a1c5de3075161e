import { crc32 } from 'node:zlib';
import { openAddress, TO_REPLACE, type Target } from '../../client/open-address.js';
import type { BulkDevice } from '../../shared/device.js';
import { TapeError } from '../../shared/errors.js';
import type { ByteSink } from '../bytes.js';
import type { ArchiveFormat } from '../format/member.js';
import { encodeVolumeHeader, volumeLabel } from '../format/volume-header.js';
import type { Job } from '../job.js';
import type { DataSpan } from '../tar-writer.js';
import { UsedMedia } from './used-media.js';
import { isMultiVolume, VolumeChanger, type OwnOpening, type VolumeOptions } from './volume-changer.js';
import { WrittenVolume, type WrittenVolumeOptions } from './written-volume.js';

export interface VolumeWriteOptions extends VolumeOptions, WrittenVolumeOptions, OwnOpening {
  format: ArchiveFormat;
  label?: string | undefined;
  /** The first bytes of the archive that is extended. The rest are not known, so its volumes get no stamps. */
  extending?: Buffer | undefined;
}

const MAX_FULL_IN_A_ROW = 10;

/** Spreads a stream of bytes over volumes. What a full one did not confirm is written again to the next. */
export class VolumeWriter implements ByteSink {
  private current!: WrittenVolume;
  private readonly changer: VolumeChanger | undefined;
  private readonly earlier: UsedMedia;
  private spans: DataSpan[] = [];
  /** Confirmed bytes of the stream, and their CRC. */
  private archived = 0;
  private crc = 0;
  private headerBytes = 0;

  private constructor(
    private readonly options: VolumeWriteOptions,
    private readonly job: Job,
  ) {
    this.earlier = new UsedMedia(options);
    this.changer = isMultiVolume(options) ? new VolumeChanger(options, job) : undefined;
  }

  /** Writes on `device` from where it stands, or opens the target anew. */
  static async open(target: Target, options: VolumeWriteOptions, job: Job, device?: BulkDevice): Promise<VolumeWriter> {
    const writer = new VolumeWriter(options, job);
    await writer.use(target, device);
    return writer;
  }

  get onTape(): boolean {
    return this.current.tape !== undefined;
  }

  noteSpan(span: DataSpan): void {
    this.spans.push(span);
  }

  async write(bytes: Buffer): Promise<void> {
    this.job.checkSignal();
    await this.current.writer.write(bytes);
    await this.recover();
    const firstNeeded = this.spans.findIndex(({ start, length }) => start + length > this.archived);
    if (firstNeeded !== 0) this.spans = firstNeeded < 0 ? [] : this.spans.slice(firstNeeded);
  }

  async finish(): Promise<void> {
    // Volume headers shift the records, so only here is it known how much padding the last one needs.
    do await this.current.writer.finish(this.changer !== undefined);
    while (await this.recover());
    await this.current.close();
  }

  abandon(): Promise<void> {
    return this.current.abandon();
  }

  private async use(target: Target, device?: BulkDevice): Promise<void> {
    const flags = this.options.verify ? { ...TO_REPLACE, access: 'read-write' as const } : TO_REPLACE;
    device ??= await this.options.openVolume?.(target as string, this.earlier.count + 1);
    if (this.earlier.count > 0) device ??= await this.earlier.openUnused(target as string, flags);
    // A stock server goes on writing behind a refused record, so a volume that may fill up is written in lock-step.
    device ??= await openAddress(target, flags, this.options, !this.changer);
    this.current = await WrittenVolume.on(device, target, this.options, this.job, (bytes) => this.count(bytes));
  }

  private count(stored: Buffer): void {
    const bytes = stored.subarray(this.headerBytes);
    this.headerBytes -= stored.length - bytes.length;
    if (bytes.length === 0) return;
    this.archived += bytes.length;
    if (this.changer) this.crc = crc32(bytes, this.crc);
  }

  /** Moves on to the next volume for as long as the one in use is full. Says whether it had to. */
  private async recover(): Promise<boolean> {
    const full = this.current.writer.window.refusal !== undefined;
    for (let fullInARow = 0; this.current.writer.window.refusal;) {
      const volume = this.current;
      if (!this.changer) throw volume.failure();
      const unstored = Buffer.concat(await volume.takeUnstored()).subarray(this.headerBytes);
      if (volume.stored > 0 && this.headerBytes > 0)
        throw new TapeError('ENOSPC', 'the volume has no room even for its header; use a larger one');
      const extended = this.earlier.count === 0 ? this.options.extending : undefined;
      // Its old end blocks still stand, so no reader would come to the next volume.
      if (extended && volume.stored === 0) throw volume.failure();
      const trace = await volume.trace(extended);
      await volume.close();
      if (volume.stored > 0) this.earlier.add(trace);
      fullInARow = volume.stored > 0 ? 0 : fullInARow + 1;
      // A script that changes nothing would be called for ever.
      if (fullInARow === MAX_FULL_IN_A_ROW) throw volume.failure();
      const number = (this.job.progress.volumes = this.earlier.count + 1);
      await this.changer.change(number, (address) => this.use(address));
      const header = number > 1 ? this.headerFor(number) : Buffer.alloc(0);
      this.headerBytes = header.length;
      await this.current.writer.write(header);
      await this.current.writer.write(unstored);
    }
    return full;
  }

  private headerFor(volume: number): Buffer {
    const { label, format, extending } = this.options;
    const span = this.spans.find(({ start, length }) => start <= this.archived && this.archived < start + length);
    // Until it has read a sparse file's first block, GNU tar takes none of the file to have passed.
    const left = !span
      ? 0
      : this.archived <= span.start + span.mapLength
        ? span.size
        : span.start + span.length - this.archived;
    // Between members the continuation is empty. It is there to carry the stamp.
    const continuation = span ? { name: span.name, left, offset: span.size - left } : { name: '.', left: 0, offset: 0 };
    const stamp = extending ? undefined : { volume, after: this.crc };
    return encodeVolumeHeader({ label: label && volumeLabel(label, volume), continuation, stamp }, format);
  }
}
