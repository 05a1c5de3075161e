// Lists the members that one volume of a backup has, without the catalog and without the volumes before it.
import { cutShort, MemberLister, type ListEvents } from '../../archive/map/member-lister.js';
import { BLOCK } from '../../archive/tar/block.js';
import { inputFrom, type ByteInput } from '../../archive/tar/bytes.js';
import { TarReader } from '../../archive/tar/reader.js';
import { decodeVolumeHeader, withoutVolumeNumber } from '../../archive/tar/volume-header.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { segmentKindAt } from './frame-scanner.js';
import { decodeBody, decodeMarker, MARKER_BYTES, MARKER_START } from './frame.js';
import { SEGMENT_BYTES, type SegmentKind } from './segments.js';

const SEGMENT_NAME = /^tar\.zst(\.age)?\.(\d{11})$/;

async function kindOfVolume(input: ByteInput): Promise<SegmentKind | undefined> {
  const { continuation, length } = await decodeVolumeHeader((size) => input.peek(size));
  // A continuation's link name is the stamp, so only its name says what it is.
  const segment = SEGMENT_NAME.exec(continuation?.name ?? '');
  if (segment) return segment[1] ? 'encrypted' : 'compressed';
  return continuation ? undefined : segmentKindAt(input, length);
}

/** The part of a compressed archive's row of frames that is on one volume. */
class VolumeFrames {
  /** Where the volume's first byte lies in the row. */
  private rowStart: number | undefined;

  constructor(
    private readonly outer: ByteInput,
    private readonly label: string,
    private readonly events: ListEvents,
  ) {}

  /** Yields the inner archive, from the first frame that begins on this volume up to any damage. */
  async *read(): AsyncGenerator<Buffer> {
    const row = inputFrom(this.joinSegments());
    await row.peek(1);
    if (this.rowStart !== 0) {
      this.events.onProblem('it begins in the middle of a compressed backup, so its first members may be missing');
      await this.passToMarker(row);
    }
    while ((await row.peek(1)).length > 0) {
      const { offset } = row;
      const head = await row.exactly(MARKER_BYTES);
      const marker = decodeMarker(head, { label: this.label, start: (this.rowStart ?? 0) + offset });
      const body = await row.exactly(marker?.bodyBytes ?? 0);
      if (head.length < MARKER_BYTES || body.length < (marker?.bodyBytes ?? 0)) throw cutShort(undefined);
      const content = marker && (await decodeBody(marker, [body]));
      if (!content) throw new TapeError('ERR_COMPRESSION', 'a part of the compressed backup is damaged');
      yield* content;
    }
  }

  private async passToMarker(row: ByteInput): Promise<void> {
    for (let bytes = await row.peek(MARKER_BYTES); bytes.length > 0; bytes = await row.peek(MARKER_BYTES)) {
      if (decodeMarker(bytes, { label: this.label, start: (this.rowStart ?? 0) + row.offset })) return;
      const next = row.peekBuffered(Infinity).indexOf(MARKER_START, 1);
      row.takeBuffered(next > 0 ? next : Math.max(1, row.buffered - MARKER_START.length));
    }
  }

  private async *joinSegments(): AsyncGenerator<Buffer> {
    const reader = new TarReader(this.outer, { onDamage: (reason) => this.events.onProblem(reason) });
    try {
      for (let member = await reader.next(); member; member = await reader.next()) {
        const number = SEGMENT_NAME.exec(member.name)?.[2];
        if (number === undefined) continue;
        this.rowStart ??= (Number(number) - 1) * SEGMENT_BYTES + (member.continuedAt ?? 0);
        while (reader.data.left > 0) yield await reader.data.read();
      }
    } catch (error) {
      throw hasCode(error, 'ERR_TRUNCATED') ? cutShort(undefined) : error;
    }
  }
}

/** `input` must be at the volume's label. Throws as `MemberLister.listFile` does. */
export async function listBackupVolume(input: ByteInput, label: string, events: ListEvents): Promise<void> {
  const kind = (await input.peek(2 * BLOCK)).length > BLOCK ? await kindOfVolume(input) : undefined;
  if (kind === 'encrypted') return events.onUnlisted('it is an encrypted backup, whose names cannot be read');
  const lister = new MemberLister(events);
  const frames = kind === 'compressed' ? new VolumeFrames(input, withoutVolumeNumber(label), events) : undefined;
  await lister.listArchives(frames ? inputFrom(frames.read()) : input);
  if (!lister.isSealed) events.onProblem('the seal that ends a backup was not found, so members may be missing');
}
