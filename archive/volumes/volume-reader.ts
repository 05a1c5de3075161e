import { TO_READ, type Target } from '../../client/open-address.js';
import { isEndOfData } from '../../client/end-of-data.js';
import { RecordReader } from '../../client/record-reader.js';
import { DEFAULT_RECORD_BYTES } from '../../client/record-writer.js';
import { MAX_RECORD_BYTES, tapeStatusOf, type BulkDevice, type OpenFlags } from '../../shared/device/device.js';
import { crc32 } from '../../shared/system/crc32.js';
import { refusal } from '../../shared/system/result.js';
import type { Reporter, ReporterOptions } from '../reporter.js';
import { searchBehindEnd, type TrailingData } from '../tar/behind-end.js';
import { BLOCK } from '../tar/block.js';
import { ByteInput, readToEnd, type ByteSource } from '../tar/bytes.js';
import type { OpenMember } from '../tar/member-data.js';
import { decodeVolumeHeader, isMarkedAsOurs, type VolumeHeader } from '../tar/volume-header.js';
import { searchRestOfVolume } from './rest-of-volume.js';
import { isMultiVolume, VolumeChanger, wrongVolume, type VolumeOptions } from './volume-changer.js';
import { refusalOfVolume, type VolumeSequence } from './volume-check.js';
import { VolumeDrive } from './volume-drive.js';

interface VolumeReadOptions extends VolumeOptions, Pick<ReporterOptions, 'recordByRecord'> {
  /** The largest record to accept. By default any is. */
  recordSize?: number;
}

/** A volume that is open for reading. */
export class OpenVolume {
  readonly input = new ByteInput({ read: () => this.read() });
  readonly reader: RecordReader;
  /** Bytes and records that have been read from the volume. */
  bytes = 0;
  records = 0;
  firstRecordSize = 0;
  /** Whether a read has met the filemark, the end of the data or the end of the file. */
  ended = false;
  /** Whether the reading began behind a tape file's first record. The search behind the end blocks finds out. */
  startsMidFile = false;

  constructor(
    readonly device: BulkDevice,
    private readonly options: VolumeReadOptions,
    private readonly reporter: Reporter,
  ) {
    this.reader = new RecordReader(device, options);
  }

  checkSignal(): void {
    this.reporter.checkSignal();
  }

  async read(): Promise<Buffer> {
    this.checkSignal();
    if (this.ended) return Buffer.alloc(0);
    const record = this.reader.take() ?? (await this.reader.read().catch((error: unknown) => this.emptyAtEnd(error)));
    this.ended = record.length === 0;
    if (this.ended) return record;
    this.firstRecordSize ||= record.length;
    this.bytes += record.length;
    this.records++;
    this.reporter.countTransfer(record.length, 1);
    return record;
  }

  /** Call after the first read. Only a tape with records of any size shows what it was written with. */
  async recordSize(): Promise<number> {
    await this.reader.stop();
    const tape = await tapeStatusOf(this.device);
    return (tape?.blockSize === 0 && this.firstRecordSize) || DEFAULT_RECORD_BYTES;
  }

  async close(): Promise<void> {
    try {
      await this.reader.stop();
    } catch (error) {
      // After a cancellation there is no head to put back.
      if (!this.options.signal?.aborted) throw error;
    } finally {
      await this.device.close();
    }
  }

  private async emptyAtEnd(error: unknown): Promise<Buffer> {
    if (await isEndOfData(this.device, error)) return Buffer.alloc(0);
    throw error;
  }
}

/** Returns undefined for a later volume that does not state its number. */
function numberOf({ label = '', stamp, continuation }: VolumeHeader): number | undefined {
  if (stamp) return stamp.volume;
  const labelled = / Volume (\d+)$/.exec(label)?.[1];
  if (labelled) return Number(labelled);
  return continuation ? undefined : 1;
}

/** Joins volumes into one stream of bytes, after checking that each goes on where the last ended. */
export class VolumeReader implements ByteSource {
  /** Set by the parser of the stream. */
  openMember: () => OpenMember | undefined = () => undefined;
  /** The bytes that later volumes' headers have taken so far. They are not part of the stream. */
  headerBytes = 0;
  /** For each later volume: where it starts in the stream, and `headerBytes` from there on. */
  private readonly starts: { offset: number; headerBytes: number }[] = [];
  private streamBytes = 0;
  private readonly changer: VolumeChanger | undefined;
  private readonly sequence: VolumeSequence = { volume: undefined, label: undefined, crc: undefined };
  /** Bytes at the start of the stream that the CRC does not cover. */
  private uncounted = 0;
  private closed = false;

  private constructor(
    public volume: OpenVolume,
    private target: Target,
    private readonly drive: VolumeDrive,
    private readonly options: VolumeReadOptions,
    private readonly reporter: Reporter,
  ) {
    this.changer = isMultiVolume(options) ? new VolumeChanger(options, drive, reporter, 'reading') : undefined;
  }

  static async open(
    target: Target,
    options: VolumeReadOptions,
    reporter: Reporter,
    flags: OpenFlags = TO_READ,
  ): Promise<VolumeReader> {
    const drive = new VolumeDrive(options, false);
    const first = await drive.open(target, flags, { overlap: true }).catch(async (error: unknown) => {
      await drive.close();
      throw error;
    });
    const reader = new VolumeReader(new OpenVolume(first, options, reporter), target, drive, options, reporter);
    try {
      if (reader.changer) await reader.startSequence();
      return reader;
    } catch (error) {
      await reader.close().catch(() => undefined);
      throw error;
    }
  }

  async read(): Promise<Buffer> {
    const { recordByRecord, recordSize = DEFAULT_RECORD_BYTES } = this.options;
    for (;;) {
      const bytes = await this.volume.input.some(recordByRecord ? recordSize : Infinity);
      if (!this.changer) return bytes;
      this.streamBytes += bytes.length;
      const counted = bytes.subarray(this.uncounted);
      this.uncounted -= bytes.length - counted.length;
      if (this.sequence.crc !== undefined && counted.length > 0) this.sequence.crc = crc32(counted, this.sequence.crc);
      if (bytes.length > 0) return bytes;
      await this.closeVolume();
      const wanted = (this.sequence.volume ?? this.reporter.progress.volumes) + 1;
      await this.changer.change(wanted, (target) => this.accept(target, wanted));
      this.reporter.progress.volumes++;
    }
  }

  /** The part of `headerBytes` that lies before this offset of the stream. */
  headerBytesBefore(offset: number): number {
    return this.starts.findLast((start) => start.offset <= offset)?.headerBytes ?? 0;
  }

  async skip(bytes: number): Promise<boolean> {
    const { device, reader, input } = this.volume;
    if (this.changer || input.buffered > 0 || typeof this.target !== 'string') return false;
    await reader.stop();
    if (await tapeStatusOf(device)) return false;
    const position = await device.seek(bytes, 'current').catch(() => undefined);
    if (position !== undefined) this.volume.bytes += bytes;
    return position !== undefined;
  }

  /** Call behind the end blocks, with the bytes that have been read beyond them. */
  async searchRest(buffered: Buffer): Promise<TrailingData | undefined> {
    const { volume, target, changer, options } = this;
    const recordSize = changer && (await this.largestRecord(changer));
    return searchRestOfVolume(
      volume,
      { buffered, target, isOneOfSet: Boolean(changer), forceLocal: options.forceLocal },
      (input, container) => searchBehindEnd(input, container, recordSize),
    );
  }

  /** A file does not show its record size. The usual one is assumed only if a volume of the list would go unread. */
  private async largestRecord({ hasUnusedVolumes }: VolumeChanger): Promise<number> {
    const { volume, options } = this;
    const size = await volume.recordSize();
    const isKnown = hasUnusedVolumes || size === volume.firstRecordSize;
    return isKnown ? Math.max(size, options.recordSize ?? 0) : MAX_RECORD_BYTES;
  }

  async finish(): Promise<void> {
    // The program that feeds a pipe would be killed for its last zeros.
    if (!this.closed && typeof this.target !== 'string') await readToEnd(this.volume);
    await this.close();
  }

  close(): Promise<void> {
    return this.closeVolume().finally(() => this.drive.close());
  }

  private async closeVolume(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.volume.close();
  }

  private async startSequence(): Promise<void> {
    const { input } = this.volume;
    const header = await decodeVolumeHeader((size) => input.peek(size));
    const isFirst = !header.stamp && isMarkedAsOurs(await input.peek(BLOCK));
    this.sequence.volume = numberOf(header);
    this.sequence.label = header.label;
    this.sequence.crc = isFirst ? 0 : header.stamp?.after;
    if (header.stamp) this.uncounted = header.length;
  }

  private async accept(target: Target, wanted: number): Promise<void> {
    const volume = new OpenVolume(
      await this.drive.open(target, TO_READ, { overlap: true }),
      this.options,
      this.reporter,
    );
    try {
      const header = await decodeVolumeHeader((size) => volume.input.peek(size));
      const refused =
        volume.bytes === 0 ? refusal('it is blank') : refusalOfVolume(header, this.sequence, this.openMember());
      if (refused) throw wrongVolume(target, `this is not volume ${wanted}: ${refused.reason}; load the right one`);
      await volume.input.exactly(header.length);
      if (this.sequence.volume !== undefined) this.sequence.volume++;
      if (!header.stamp) this.sequence.crc = undefined;
      this.volume = volume;
      this.target = target;
      this.headerBytes += header.length;
      this.starts.push({ offset: this.streamBytes, headerBytes: this.headerBytes });
      this.closed = false;
    } catch (error) {
      await volume.close().catch(() => undefined);
      throw error;
    }
  }
}
