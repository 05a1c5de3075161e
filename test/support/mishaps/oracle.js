// What each run should restore, and which of its bytes have been damaged since. Damage is judged from the images alone.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { Catalog } from '../../../dist/backup/catalog/catalog.js';
import { partsOf } from '../../../dist/backup/records/run.js';
import { describeTree } from '../trees.js';
import { needsOf } from './needed-bytes.js';

const FRAMING = 8;
/** A label in which more bytes differ has been overwritten, not flipped. */
const MAX_FLIPS = 4;

/** Each name of a plan, as in its indexes, with all that a restore under `root` must have of it. */
export function describeSources({ plan, dump }, root = '') {
  const { folders, files, streams, format } = plan;
  const times = format === 'pax' ? 'nanoseconds' : 'seconds';
  const found = new Map();
  for (const folder of folders.filter((path) => fs.existsSync(root + path))) {
    const tree = describeTree(root + folder, { times, owners: true, links: false });
    for (const [name, description] of Object.entries(tree)) found.set(`${folder.slice(1)}/${name}`, description);
  }
  for (const file of files.filter((path) => fs.existsSync(root + path))) {
    found.set(file.slice(1), fs.readFileSync(root + file, 'utf8'));
  }
  for (const { name } of streams) {
    const path = root ? `${root}/${name}` : dump;
    if (fs.existsSync(path)) {
      found.set(name, `stream ${createHash('sha1').update(fs.readFileSync(path)).digest('hex')}`);
    }
  }
  return found;
}

/** One volume's part of its image, as it was when the run had just been stored. */
class WrittenVolume {
  constructor(world, { tape, layout }, label, isPax) {
    const image = fs.readFileSync(world.image(tape));
    const labelAt = image.lastIndexOf(label);
    const firstByte = isPax ? image.lastIndexOf('GlobalHead', labelAt) : labelAt;
    const records = (layout.header + layout.end - layout.start) / layout.record;
    this.path = world.image(tape);
    this.tape = world.tapeCalled(tape);
    this.layout = layout;
    this.at = firstByte - 4;
    this.labelAt = labelAt - this.at;
    this.labelLength = label.length;
    this.stride = layout.record + FRAMING;
    this.bytes = Buffer.from(image.subarray(this.at, this.at + records * this.stride));
    if (labelAt < 0 || this.bytes.length < records * this.stride) throw new Error(`${label} is not on ${tape}`);
  }

  look() {
    const fd = fs.openSync(this.path);
    const buffer = Buffer.allocUnsafe(this.bytes.length);
    this.now = buffer.subarray(0, fs.readSync(fd, buffer, { position: this.at }));
    fs.closeSync(fd);
  }

  differs(from, to) {
    return !this.bytes.subarray(from, to).equals(this.now.subarray(from, to));
  }

  countDifferences(from, to) {
    return this.bytes.subarray(from, to).filter((byte, index) => byte !== this.now[from + index]).length;
  }

  get isOverwritten() {
    return this.countDifferences(0, 1024) > MAX_FLIPS;
  }

  /** A later run may lay the same bytes in the same place, under a label that reads as this one with a flipped digit. */
  get hasNearlyItsLabel() {
    return this.countDifferences(this.labelAt, this.labelAt + this.labelLength) <= 1;
  }

  get isCutShort() {
    return this.countDifferences(this.bytes.length - this.stride, this.bytes.length) > MAX_FLIPS;
  }

  contains({ offset, length }) {
    return Math.max(offset, this.layout.start) < Math.min(offset + length, this.layout.end);
  }

  /** The bytes must be unchanged, and the records from `readFrom` up to them readable. */
  isDamagedAt({ offset, length, readFrom = offset }) {
    if (!this.contains({ offset, length })) return false;
    const { header, start, end, record } = this.layout;
    const inVolume = (position) => Math.min(Math.max(position, start), end) - start + header;
    const from = inVolume(offset);
    const to = inVolume(offset + length);
    for (let number = Math.floor(inVolume(readFrom) / record); number * record < to; number++) {
      const frame = number * this.stride;
      const data = (position) => frame + 4 + Math.min(Math.max(position - number * record, 0), record);
      const isFramed = !this.differs(frame, frame + 4) && !this.differs(frame + 4 + record, frame + this.stride);
      if (!isFramed || this.differs(data(from), data(to))) return true;
    }
    return this.isOverwritten && !this.hasNearlyItsLabel;
  }
}

export class Oracle {
  runs = new Map();

  constructor(world) {
    this.world = world;
  }

  add(id) {
    const { world } = this;
    const catalog = new Catalog(world.plan.catalog);
    const run = catalog.find(id);
    const archives = partsOf(run).map((part) => {
      const { label, framing, stream, volumes } = part.archive;
      // Segments are always in GNU's format.
      const isPax = world.settings.format === 'pax' && !framing && !stream;
      return {
        entries: [...catalog.entriesOf(part)],
        needs: needsOf(catalog, part),
        volumes: volumes.map(
          (volume, index) => new WrittenVolume(world, volume, `${label} Volume ${index + 1}`, isPax),
        ),
      };
    });
    this.runs.set(id, { id, base: run.base, archives, tree: describeSources(world) });
  }

  /** The latest first. */
  chainOf(id) {
    const run = this.runs.get(id);
    return run ? [run, ...this.chainOf(run.base)] : [];
  }

  /** Whether every byte of the run's own archives is as it was written. */
  isUntouched(id) {
    const volumes = this.runs.get(id).archives.flatMap((archive) => archive.volumes);
    for (const volume of volumes) volume.look();
    return volumes.every((volume) => !volume.differs(0, volume.bytes.length));
  }

  /** The lower levels' volumes that have been overwritten or cut short on a tape that the run itself wrote to. */
  destroyedWithinReach(id) {
    const volumesOf = ({ archives }) => archives.flatMap(({ volumes }) => volumes);
    const [own, ...lower] = this.chainOf(id);
    const tapes = volumesOf(own).map(({ tape }) => tape);
    const withinReach = lower.flatMap(volumesOf).filter(({ tape }) => tapes.includes(tape));
    for (const volume of withinReach) volume.look();
    return withinReach.filter((volume) => volume.isOverwritten || volume.isCutShort);
  }

  /** The files and hard links that the run itself stored, and whose bytes have been damaged. */
  damagedIn(id) {
    const damaged = new Set();
    for (const { entries, needs, volumes } of this.runs.get(id).archives) {
      for (const volume of volumes) volume.look();
      const isDamaged = (range) => volumes.some((volume) => volume.isDamagedAt(range));
      for (const entry of entries) {
        const isDamagedFile = entry.standing === 'F' && needs(entry).some(isDamaged);
        if (isDamagedFile || damaged.has(entry.target)) damaged.add(entry.name);
      }
    }
    return damaged;
  }

  /** Each file that the run itself stored, with the tapes that it needs. */
  tapesOfFilesIn(id) {
    const tapes = new Map();
    for (const { entries, needs, volumes } of this.runs.get(id).archives) {
      for (const entry of entries.filter(({ standing }) => standing === 'F')) {
        const needed = volumes.filter((volume) => needs(entry).some((range) => volume.contains(range)));
        tapes.set(
          entry.name,
          needed.map(({ tape }) => tape),
        );
      }
    }
    return tapes;
  }

  /** The names that a restore of the run cannot give. */
  unrestorableIn(id) {
    const unrestorable = new Set();
    const found = new Set();
    for (const run of this.chainOf(id)) {
      const damaged = this.damagedIn(run.id);
      for (const { name, standing } of run.archives.flatMap(({ entries }) => entries)) {
        if (standing === 'N' || found.has(name) || !this.runs.get(id).tree.has(name)) continue;
        found.add(name);
        if (damaged.has(name)) unrestorable.add(name);
      }
    }
    return unrestorable;
  }
}
