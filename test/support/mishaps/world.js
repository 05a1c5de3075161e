// One site of the simulation: two plans that share a drive and a shelf of small tapes.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { Keyring } from '../../../dist/backup/keys/keyring.js';
import { parseLabel } from '../../../dist/backup/names/labels.js';
import { nameAfter } from '../../../dist/backup/names/tape-names.js';
import { DataFolder } from '../../../dist/devices/virtual/data-folder.js';
import { createTape, loadTapes, prepareDrives } from '../../../dist/devices/virtual/tape-library.js';
import { VirtualDrive } from '../../../dist/devices/virtual/virtual-drive.js';

const DRIVE = '/dev/nrmt0';
const LABELS = /(main|other) \d{8}T[ -~]+? Volume \d+/g;
const { tapeName, tapeId } = VirtualDrive.prototype;
const secret = async () => undefined;

export class World {
  /**
   * `settings` is plain data, so that a child process can make the same world. With `nameless`, every virtual tape of
   * this process keeps its name and its id secret, as a cartridge does. The tapes and catalogs lie in `storage`.
   * With `key`, the main plan is encrypted, and the other is still in clear.
   */
  constructor(settings) {
    const { root, storage = root, blockingFactor, format, nameless, key, hasStream } = settings;
    Object.assign(VirtualDrive.prototype, nameless ? { tapeName: secret, tapeId: secret } : { tapeName, tapeId });
    this.settings = settings;
    this.data = new DataFolder(join(storage, 'data'));
    const planOf = (name, folders, files) => ({
      name,
      tape: DRIVE,
      blockingFactor,
      format,
      folders: folders.map((folder) => join(root, folder)),
      files: files.map((file) => join(root, file)),
      exclude: [],
      verify: false,
      catalog: join(storage, `catalog-${name}`),
    });
    /** The file that the stream's command prints. */
    this.dump = join(root, 'dump');
    this.plan = {
      ...planOf('main', ['home', 'srv'], ['single']),
      ...(key && { encryptTo: [key.recipient], compress: true }),
      streams: hasStream ? [{ name: 'db/dump', command: `cat '${this.dump}'` }] : [],
    };
    this.otherPlan = planOf('other', ['elsewhere'], []);
    this.unscanned = [];
    this.stickers = new Map();
  }

  async prepare() {
    for (const folder of [...this.plan.folders, ...this.otherPlan.folders]) fs.mkdirSync(folder);
    await prepareDrives(this.data, 1, { capacity: this.settings.capacity }, () => undefined);
  }

  get tapes() {
    return this.data.tapeNames();
  }

  get mounted() {
    return JSON.parse(fs.readFileSync(this.data.drivePath(0), 'utf8')).stack[0];
  }

  /** The virtual tape that goes by this name. A cartridge keeps its sticker when its labels are destroyed. */
  tapeCalled(name) {
    if (!this.settings.nameless || this.tapes.includes(name)) return name;
    for (const tape of this.stickers.has(name) ? [] : this.tapes) {
      const texts = fs.readFileSync(this.data.imagePath(tape), 'latin1').match(LABELS) ?? [];
      for (const label of texts.map(parseLabel).filter(Boolean)) this.stickers.set(nameAfter(label), tape);
    }
    return this.stickers.get(name);
  }

  image(name) {
    return this.data.imagePath(this.tapeCalled(name));
  }

  async newTape() {
    const name = `t${this.tapes.length}`;
    await createTape(this.data, name, { capacity: this.settings.capacity });
    return name;
  }

  load(tape) {
    return loadTapes(this.data, 0, [tape]);
  }

  async withDrive(work) {
    const device = await openDevice(DRIVE, { access: 'read-write', dataFolder: this.data.path });
    try {
      return await work(device);
    } finally {
      await device.close();
    }
  }

  /** The options of every operation, with an operator who has each tape at hand. They have no private key. */
  get context() {
    const changeTape = async ({ action, tape }) => {
      if (action === 'scan' && this.unscanned.length === 0) return false;
      if (action === 'scan') await this.load(this.unscanned.pop());
      else if (action === 'write') await this.load(await this.newTape());
      else if (this.tapeCalled(tape)) await this.load(this.tapeCalled(tape));
      else return false;
      return true;
    };
    return { dataFolder: this.data.path, changeTape, keyring: new Keyring(undefined) };
  }

  get contextWithKey() {
    return { ...this.context, keyring: new Keyring(this.settings.key?.file) };
  }
}

/** Runs `work` under a clock that is wrong by `skew` milliseconds. */
export async function withClock(skew, work) {
  const trueNow = Date.now;
  Date.now = () => trueNow() + skew;
  try {
    return await work();
  } finally {
    Date.now = trueNow;
  }
}
