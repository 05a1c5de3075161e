// Puts the damaged units of one instance together again, with the bytes that other instances have in their places.
// Each instance is read in one go, so that a single drive changes its tape only once for each.
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK } from '../../archive/tar/block.js';
import { inputFrom } from '../../archive/tar/bytes.js';
import { crc32 } from '../../shared/system/crc32.js';
import type { TapeError } from '../../shared/system/errors.js';
import { GIB, MIB } from '../../shared/text/sizes.js';
import type { Range } from '../frames/frame-table.js';
import type { Unit } from './checked-units.js';
import type { Choice } from './instance-finder.js';
import { Patches } from './patches.js';
import { isPerFileError, VolumesReader, type StoredBytes } from './volumes-reader.js';

export interface Mended {
  /** They cover every damaged unit. One that could not be mended has what was left of it. */
  patches: Patches;
  unmended: Unit[];
  /** The CRC-32 of the units that needed no patch. */
  crc: number;
  /** Why a tape of the base could not be read at all. */
  refusal: TapeError | undefined;
}

/** One instance's bytes of a unit, in the file of patches. Gaps count from the unit's start. */
interface Version {
  at: number;
  gaps: Range[];
}

/** Where two versions differ, each mix of them is tried. These limit the places, and the bytes that are summed. */
const MAX_PLACES = 10;
const MIN_PLACES = 2;
const TRIED_BYTES = 8 * GIB;

function addRange(ranges: Range[], start: number, end: number): void {
  const last = ranges.at(-1);
  if (last?.end === start) last.end = end;
  else ranges.push({ start, end });
}

/** Joins the ranges that lie closest together, until few enough are left. */
function fewest(ranges: Range[], most: number): Range[] {
  const gapBefore = (index: number): number => ranges[index]!.start - ranges[index - 1]!.end;
  const widest = [...ranges.keys()].slice(1).sort((a, b) => gapBefore(b) - gapBefore(a));
  const firsts = [0, ...widest.slice(0, most - 1)].sort((a, b) => a - b);
  return ranges.length <= most
    ? ranges
    : firsts.map((first, index) => ({
        start: ranges[first]!.start,
        end: ranges[(firsts[index + 1] ?? ranges.length) - 1]!.end,
      }));
}

/** Reads ranges of one instance, with zeros for what cannot be read. */
export class LenientReader {
  refusal: TapeError | undefined;
  readonly stored: StoredBytes;

  constructor(
    private readonly choice: Choice,
    reporter: Reporter,
    patches?: Patches,
  ) {
    const volumes = new VolumesReader(choice.finder, choice.instance.archive, reporter, true);
    this.stored = patches?.over(volumes) ?? volumes;
  }

  /** Adds each unreadable place to `gaps`, counted from `start`. */
  async *read(start: number, end: number, gaps: Range[] = []): AsyncGenerator<Buffer, undefined> {
    for (let at = start; at < end;) {
      const found = await this.bytesAt(at);
      const bytes = typeof found === 'number' ? Buffer.alloc(Math.min(found, end - at)) : found.subarray(0, end - at);
      if (typeof found === 'number') addRange(gaps, at - start, at - start + bytes.length);
      at += bytes.length;
      yield bytes;
    }
  }

  /** Returns some bytes, or else how many cannot be read. */
  private async bytesAt(offset: number): Promise<Buffer | number> {
    try {
      return (await this.stored.bytesAt(offset)) ?? BLOCK;
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      this.refusal = error;
      const ends = this.choice.instance.archive.volumes.map(({ layout }) => layout?.end ?? 0);
      return Math.min(MIB, (ends.find((end) => end > offset) ?? Infinity) - offset);
    }
  }
}

class Mender {
  readonly patches = new Patches();
  /** Room for another instance's version of one unit. */
  private spare = { at: 0, bytes: 0 };

  async keep(unit: Unit, reader: LenientReader): Promise<Version> {
    const at = await this.patches.reserve(unit.reach - unit.start);
    this.patches.all.push({ start: unit.start, end: unit.end, at });
    return this.fetch(unit, reader, at);
  }

  isRight(unit: Unit, version: Version): Promise<boolean> {
    return unit.isRight(inputFrom(this.bytesOf(version, { start: 0, end: unit.reach - unit.start })));
  }

  /** Returns whether `own` is right now. If not, it has at least gained what it had no bytes for. */
  async improve(unit: Unit, own: Version, reader: LenientReader): Promise<boolean> {
    const size = unit.reach - unit.start;
    if (this.spare.bytes < size) this.spare = { at: await this.patches.reserve(size), bytes: size };
    const other = await this.fetch(unit, reader, this.spare.at);
    for (const gap of other.gaps) await this.copy(gap, own, other);
    for (const gap of own.gaps) await this.copy(gap, other, own);
    own.gaps = own.gaps.filter((gap) => other.gaps.some(({ start, end }) => start < gap.end && gap.start < end));
    const most = Math.max(MIN_PLACES, Math.min(MAX_PLACES, Math.floor(Math.log2(TRIED_BYTES / size))));
    const places = fewest(await this.differences(size, own, other), most);
    for (let mix = 2 ** places.length - 1; mix >= 0; mix--) {
      const taken = places.filter((_, index) => mix & (1 << index));
      if (!(await unit.isRight(inputFrom(this.mixed(size, own, other, taken))))) continue;
      for (const place of taken) await this.copy(place, other, own);
      return true;
    }
    return false;
  }

  private async fetch({ start, reach }: Unit, reader: LenientReader, at: number): Promise<Version> {
    const gaps: Range[] = [];
    let position = at;
    for await (const bytes of reader.read(start, reach, gaps)) {
      await this.patches.write(position, bytes);
      position += bytes.length;
    }
    return { at, gaps };
  }

  private async *bytesOf({ at }: Version, { start, end }: Range): AsyncGenerator<Buffer, undefined> {
    for (let offset = start; offset < end; offset += MIB) yield await this.patches.read(at + offset, end - offset);
  }

  private async copy(range: Range, from: Version, to: Version): Promise<void> {
    let position = to.at + range.start;
    for await (const bytes of this.bytesOf(from, range)) {
      await this.patches.write(position, bytes);
      position += bytes.length;
    }
  }

  private async differences(size: number, own: Version, other: Version): Promise<Range[]> {
    const ranges: Range[] = [];
    for (let offset = 0; offset < size; offset += MIB) {
      const a = await this.patches.read(own.at + offset, size - offset);
      const b = await this.patches.read(other.at + offset, size - offset);
      for (let at = 0; at < a.length; at += BLOCK) {
        const end = Math.min(at + BLOCK, a.length);
        if (a.compare(b, at, end, at, end) !== 0) addRange(ranges, offset + at, offset + end);
      }
    }
    return ranges;
  }

  private async *mixed(size: number, own: Version, other: Version, taken: Range[]): AsyncGenerator<Buffer, undefined> {
    let start = 0;
    for (const place of taken) {
      yield* this.bytesOf(own, { start, end: place.start });
      yield* this.bytesOf(other, place);
      start = place.end;
    }
    yield* this.bytesOf(own, { start, end: size });
  }
}

async function findDamaged(units: Iterable<Unit>, reader: LenientReader): Promise<{ damaged: Unit[]; crc: number }> {
  const damaged: Unit[] = [];
  let crc = 0;
  for (const unit of units) {
    let withUnit = crc;
    const summed = async function* (): AsyncGenerator<Buffer, undefined> {
      for await (const bytes of reader.read(unit.start, unit.end)) {
        withUnit = crc32(bytes, withUnit);
        yield bytes;
      }
      yield* reader.read(unit.end, unit.reach);
    };
    if (await unit.isRight(inputFrom(summed()))) crc = withUnit;
    else damaged.push(unit);
  }
  return { damaged, crc };
}

/** `others` is asked for the next instance only while a unit is still wrong. The caller closes the patches. */
export async function mend(
  units: Iterable<Unit>,
  base: Choice,
  others: Iterable<Choice> | AsyncIterable<Choice>,
  reporter: Reporter,
): Promise<Mended> {
  const mender = new Mender();
  const reader = new LenientReader(base, reporter);
  const wrong = new Map<Unit, Version>();
  try {
    const { damaged, crc } = await findDamaged(units, reader);
    for (const unit of damaged) {
      const version = await mender.keep(unit, reader);
      // A drive may read at the second try what it could not at the first.
      if (!(await mender.isRight(unit, version))) wrong.set(unit, version);
    }
    await reader.stored.stop();
    for await (const choice of wrong.size > 0 ? others : []) {
      const other = new LenientReader(choice, reporter);
      for (const [unit, version] of wrong) if (await mender.improve(unit, version, other)) wrong.delete(unit);
      await other.stored.stop();
      if (wrong.size === 0) break;
    }
    return { patches: mender.patches, unmended: [...wrong.keys()], crc, refusal: reader.refusal };
  } catch (error) {
    await mender.patches.close();
    throw error;
  }
}
