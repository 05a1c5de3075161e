import { TO_REPLACE, type Target } from '../../client/open-address.js';
import { isDiskFullError, type BulkDevice } from '../../shared/device/device.js';
import { crc32 } from '../../shared/system/crc32.js';
import { afterBytes, firstBytes } from '../../shared/system/buffers.js';
import { TapeError } from '../../shared/system/errors.js';
import type { MediumEnd } from '../compression/padding.js';
import { paxRulesOf, type PaxOptions } from '../pax-options/rules.js';
import { withGlobalLook } from '../pax-options/writing.js';
import type { Reporter } from '../reporter.js';
import type { ByteSink } from '../tar/bytes.js';
import type { ArchiveFormat } from '../tar/member.js';
import { encodeVolumeHeader, volumeLabel, type Continuation } from '../tar/volume-header.js';
import type { DataSpan } from '../tar/writer.js';
import { syncingIfNeeded } from './confirmed-storage.js';
import { UsedMedia } from './used-media.js';
import { isMultiVolume, VolumeChanger, type VolumeHooks, type VolumeOptions } from './volume-changer.js';
import { VolumeDrive } from './volume-drive.js';
import { WrittenVolume, type WrittenVolumeOptions } from './written-volume.js';

interface VolumeWriteOptions extends VolumeOptions, WrittenVolumeOptions, VolumeHooks, PaxOptions {
  format: ArchiveFormat;
  label?: string | undefined;
  /** The first bytes of the archive that is extended. The rest are not known, so its volumes get no stamps. */
  extending?: Buffer | undefined;
  /** Takes the place of `noteSpan`. Returns the span of the last member that starts before the offset. */
  spanBefore?: (offset: number) => Promise<DataSpan | undefined>;
}

/** A script that changes nothing would be called for ever. A magazine of full tapes still has to be passed. */
const MAX_EMPTY_IN_A_ROW = 50;

/** Between members the continuation is empty. It exists only to carry the stamp. */
const NO_MEMBER: Continuation = { name: '.', left: 0, offset: 0 };

/** How far the confirmed bytes reach into an archive, which is what the next volume's header has to say. */
class StreamPosition {
  /** CRC-32 of the confirmed bytes, without volume headers. */
  crc = 0;
  confirmed = 0;
  /** The members whose data is not yet all confirmed. */
  private spans: DataSpan[] = [];

  noteSpan(span: DataSpan): void {
    this.spans.push(span);
  }

  advance(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.confirmed += bytes.length;
    this.crc = crc32(bytes, this.crc);
  }

  forgetPassedSpans(): void {
    const firstNeeded = this.spans.findIndex(({ start, length }) => start + length > this.confirmed);
    if (firstNeeded !== 0) this.spans = firstNeeded < 0 ? [] : this.spans.slice(firstNeeded);
  }

  continuation(): Continuation {
    const { confirmed } = this;
    const span = this.spans.find(({ start, length }) => start <= confirmed && confirmed < start + length);
    if (!span) return NO_MEMBER;
    // Until it has read a sparse file's first block, GNU tar takes none of the file to have passed.
    const nonePassed = confirmed <= span.start + span.mapLength;
    const left = nonePassed ? span.size : span.start + span.length - confirmed;
    return { name: span.name, left, offset: span.size - left };
  }
}

/** Spreads a stream of bytes over volumes. What a full one did not confirm is written again to the next. */
export class VolumeWriter implements ByteSink {
  /** Set by `open`. */
  private current!: WrittenVolume;
  /** Set only for a multi-volume archive. */
  private readonly changer: VolumeChanger | undefined;
  private readonly drive: VolumeDrive;
  private readonly earlier: UsedMedia;
  private readonly position = new StreamPosition();
  /** Bytes of the current volume's header that are not yet confirmed. They are not part of the stream. */
  private headerLeft = 0;
  /** Bytes of the stream so far. What a record contains beyond them is padding. */
  private streamBytes = 0;
  /** Where in the stream the current volume starts. */
  private volumeStart = 0;
  private lastRefusal: TapeError | undefined;
  private emptyInARow = 0;
  private lastHadOnlyHeader = false;

  private constructor(
    private readonly options: VolumeWriteOptions,
    private readonly reporter: Reporter,
  ) {
    this.drive = new VolumeDrive(options, true);
    this.earlier = new UsedMedia(this.drive, options);
    this.changer = isMultiVolume(options) ? new VolumeChanger(options, this.drive, reporter, 'writing') : undefined;
  }

  /** Writes on `device` from where it stands, or opens the target anew. */
  static async open(
    target: Target,
    options: VolumeWriteOptions,
    reporter: Reporter,
    device?: BulkDevice,
  ): Promise<VolumeWriter> {
    const writer = new VolumeWriter(options, reporter);
    try {
      if (device && writer.changer && typeof target === 'string') await writer.drive.take(target);
      await writer.use(target, device);
      return writer;
    } catch (error) {
      await writer.drive.close();
      throw error;
    }
  }

  get onTape(): boolean {
    return this.current.onTape;
  }

  /** How many bytes of the stream are stored. */
  get confirmed(): number {
    return this.position.confirmed;
  }

  /** Call before anything is written. */
  mediumEnd(): Promise<MediumEnd> {
    return this.current.mediumEnd();
  }

  noteSpan(span: DataSpan): void {
    this.position.noteSpan(span);
  }

  async write(bytes: Buffer): Promise<void> {
    this.reporter.checkSignal();
    this.streamBytes += bytes.length;
    await this.current.write(bytes);
    await this.changeWhileFull();
    this.position.forgetPassedSpans();
  }

  async finish(): Promise<void> {
    // Volume headers shift the records, so only here is it known how much padding the last one needs.
    const pad = this.changer !== undefined;
    await this.current.writer.finish({ pad });
    while (this.current.refusal) {
      const unstored = await this.takeUnstored();
      // Padding alone needs no volume.
      if (unstored.length === 0) break;
      await this.changeVolume(unstored);
      await this.current.writer.finish({ pad });
    }
    await this.current.close();
    await this.drive.close();
    this.reportLayout(this.current);
  }

  abandon(): Promise<void> {
    return this.current.abandon().finally(() => this.drive.close());
  }

  private async use(target: Target, opened?: BulkDevice): Promise<void> {
    const { options, reporter } = this;
    const volume = (await options.openVolume?.(this.earlier.count + 1, this.lastRefusal)) ?? {
      device: await syncingIfNeeded(opened ?? (await this.openDevice(target)), target, options),
    };
    this.current = await WrittenVolume.on(volume, target, options, reporter, (bytes) => this.confirm(bytes));
  }

  private openDevice(target: Target): Promise<BulkDevice> {
    const { options, earlier } = this;
    const flags = options.verify ? { ...TO_REPLACE, access: 'read-write' as const } : TO_REPLACE;
    if (typeof target === 'string') {
      if (earlier.count > 0) return earlier.openUnused(target, flags);
      options.beforeReplacing?.(target);
    }
    // A stock server goes on writing behind a refused record, so a volume that may fill up is written in lock-step.
    return this.drive.open(target, flags, { overlap: !this.changer });
  }

  private confirm(stored: Buffer): void {
    if (!this.changer) return;
    const ofHeader = Math.min(this.headerLeft, stored.length);
    this.headerLeft -= ofHeader;
    this.position.advance(stored.subarray(ofHeader));
  }

  private async changeWhileFull(): Promise<void> {
    while (this.current.refusal) await this.changeVolume(await this.takeUnstored());
  }

  /** Returns the bytes of the stream that the full volume did not store. Throws if no other volume can take them. */
  private async takeUnstored(): Promise<Buffer[]> {
    const full = this.current;
    if (!this.changer) throw full.failure();
    const records = await full.takeUnstored();
    if (full.stored > 0) this.checkProgress();
    return firstBytes(afterBytes(records, this.headerLeft), this.streamBytes - this.position.confirmed);
  }

  /** One volume may end behind its header by chance. If the next does too, so will all the others. */
  private checkProgress(): void {
    const hasOnlyHeader = this.position.confirmed === this.volumeStart;
    if (this.headerLeft > 0 || (hasOnlyHeader && this.lastHadOnlyHeader)) {
      throw new TapeError('ENOSPC', 'the volume has no room even for its header and one block; use a larger one');
    }
    this.lastHadOnlyHeader = hasOnlyHeader;
  }

  /** Retires the full volume, and writes what it did not take to the next. */
  private async changeVolume(unstored: Buffer[]): Promise<void> {
    const full = this.current;
    this.lastRefusal = full.refusal?.error;
    // The next volume may lie on another disk, so the work goes on.
    if (this.lastRefusal && isDiskFullError(this.lastRefusal)) this.reporter.noticeOnce(this.lastRefusal.reason);
    await this.retire(full);
    this.emptyInARow = full.stored > 0 ? 0 : this.emptyInARow + 1;
    if (!this.changer || this.emptyInARow === MAX_EMPTY_IN_A_ROW) throw full.failure();
    await this.startNextVolume(this.changer);
    for (const bytes of unstored) await this.current.write(bytes);
  }

  /** Closes a full volume, and notes how to recognise it. A volume that took nothing does not count. */
  private async retire(full: WrittenVolume): Promise<void> {
    const extended = this.earlier.count === 0 ? this.options.extending : undefined;
    // The extended archive's old end blocks still stand, so no reader would reach the next volume.
    if (extended && full.stored === 0) throw full.failure();
    const trace = await full.trace(extended);
    await full.close();
    if (full.stored === 0) return;
    this.earlier.add(trace);
    this.reportLayout(full);
  }

  private reportLayout({ stored, recordOnMedium, lastRecordCrc }: WrittenVolume): void {
    const { confirmed: end, crc } = this.position;
    const start = this.volumeStart;
    const header = stored - (end - start);
    this.volumeStart = end;
    this.options.onVolume?.({ header, start, end, record: recordOnMedium, crc, lastRecord: lastRecordCrc });
  }

  private async startNextVolume(changer: VolumeChanger): Promise<void> {
    const number = this.earlier.count + 1;
    const span = await this.options.spanBefore?.(this.confirmed);
    if (span) this.noteSpan(span);
    await changer.change(number, (target) => this.use(target));
    this.reporter.progress.volumes = number;
    // The first volume's header is part of the stream.
    const header = number > 1 ? this.headerFor(number) : Buffer.alloc(0);
    this.headerLeft = header.length;
    await this.current.write(header);
  }

  private headerFor(volume: number): Buffer {
    const { label, format, extending } = this.options;
    const continuation = this.position.continuation();
    const stamp = extending ? undefined : { volume, after: this.position.crc };
    const header = encodeVolumeHeader({ label: label && volumeLabel(label, volume), continuation, stamp }, format);
    return withGlobalLook(header, paxRulesOf(this.options), volume);
  }
}
