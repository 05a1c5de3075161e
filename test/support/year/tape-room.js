// The tapes as a person handles them: they are bought, carried off, brought back, and scratched.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { filesOn } from '../images.js';
import { until } from '../until.js';

const LENGTH_BYTES = 4;

export class TapeRoom {
  /** The first record of each file of each tape, until the image changes. */
  starts = new Map();

  constructor(storage, drives) {
    this.drives = drives;
    this.token = fs.readFileSync(join(storage, 'data/token'), 'utf8');
    this.folders = { changer: join(storage, 'data/tapes'), vault: join(storage, 'vault'), lost: join(storage, 'lost') };
    fs.mkdirSync(this.folders.vault);
    fs.mkdirSync(this.folders.lost);
  }

  async withChanger(drive, work) {
    const changer = await openChanger(drive, { token: this.token });
    try {
      return await work(changer);
    } finally {
      await changer.close();
    }
  }

  create(name, capacity) {
    return this.withChanger(this.drives[0], (changer) => changer.create(name, { capacity, reserve: 32 << 10 }));
  }

  namesIn(place) {
    const images = fs.readdirSync(this.folders[place]).filter((file) => file.endsWith('.tap'));
    return images.map((file) => file.slice(0, -'.tap'.length)).sort();
  }

  image(name, place = 'changer') {
    return join(this.folders[place], `${name}.tap`);
  }

  placeOf(name) {
    return Object.keys(this.folders).find((place) => fs.existsSync(this.image(name, place)));
  }

  /** A killed job holds its drive for a moment. */
  async unloadAll() {
    const falseIfBusy = (error) => {
      if (error.code !== 'EBUSY') throw error;
      return false;
    };
    for (const drive of this.drives) {
      await until(() => this.withChanger(drive, (changer) => changer.unload()).then(() => true, falseIfBusy));
    }
  }

  async move(name, place) {
    const from = this.placeOf(name);
    if (from === 'changer') await this.unloadAll();
    for (const file of fs.readdirSync(this.folders[from]).filter((each) => each.startsWith(`${name}.tap`))) {
      fs.renameSync(join(this.folders[from], file), join(this.folders[place], file));
    }
  }

  /** Returns the start of each file as text, which has the file's label. A lost tape has none. */
  startsOn(name) {
    const place = this.placeOf(name);
    if (place === undefined || place === 'lost') return [];
    const { size, mtimeMs } = fs.statSync(this.image(name, place));
    const state = `${size} ${mtimeMs}`;
    if (this.starts.get(name)?.state !== state) {
      const texts = filesOn(this.image(name, place)).map(([first]) => first?.toString('latin1', 0, 2048) ?? '');
      this.starts.set(name, { state, texts });
    }
    return this.starts.get(name).texts;
  }

  /**
   * Changes one byte of a file: the drive reports an `unreadable` record, and does not notice a `wrong` one. A tape that
   * is `cut` ends within that file, and one that is `erased` has nothing left.
   */
  async damage(name, file, kind, random) {
    await this.unloadAll();
    const path = this.image(name, this.placeOf(name));
    const files = filesOn(path);
    const chosen = random.pick(files[file]);
    // The records are views of one buffer, which has the whole image.
    const offset = chosen.byteOffset - files[0][0].byteOffset;
    const image = fs.readFileSync(path);
    image[offset + LENGTH_BYTES + random.below(chosen.length)] ^= 0x55;
    fs.writeFileSync(path, image.subarray(0, { cut: offset, erased: 0 }[kind]));
    if (kind !== 'unreadable') fs.rmSync(`${path}.sums`, { force: true });
  }
}
