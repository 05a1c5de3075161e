// One site of the simulation: two plans that share a drive and a shelf of small tapes.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { DataFolder } from '../../../dist/devices/virtual/data-folder.js';
import { createTape, loadTapes, prepareDrives } from '../../../dist/devices/virtual/tape-library.js';

const DRIVE = '/dev/nrmt0';

export class World {
  /** `settings` is plain data, so that a child process can make the same world. */
  constructor(settings) {
    const { root, blockingFactor, format } = settings;
    this.settings = settings;
    this.data = new DataFolder(join(root, 'data'));
    const planOf = (name, folders, files) => ({
      name,
      tape: DRIVE,
      blockingFactor,
      format,
      folders: folders.map((folder) => join(root, folder)),
      files: files.map((file) => join(root, file)),
      exclude: [],
      verify: false,
      catalog: join(root, `catalog-${name}`),
    });
    this.plan = planOf('main', ['home', 'srv'], ['single']);
    this.otherPlan = planOf('other', ['elsewhere'], []);
    this.unscanned = [];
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

  image(tape) {
    return this.data.imagePath(tape);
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

  /** The options of every operation, with an operator who has each tape at hand. */
  get context() {
    const changeTape = async ({ action, tape }) => {
      if (action === 'scan' && this.unscanned.length === 0) return false;
      if (action === 'scan') await this.load(this.unscanned.pop());
      else await this.load(tape ?? (await this.newTape()));
      return true;
    };
    return { dataFolder: this.data.path, changeTape };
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
