// A simulated drive that minds its speed. It keeps no data, and only counts bytes and stops.
import { setTimeout as sleep } from 'node:timers/promises';
import { BaseDevice } from '../../dist/shared/device/base-device.js';
import { TapeError } from '../../dist/shared/system/errors.js';

/**
 * The tape moves at any speed between `lowest` and `top` bytes a millisecond, as the drive's own `memory` fills and
 * empties. When that runs empty in writing, or full in reading, the tape stops and takes `stopCost` ms to wind back.
 * It starts again when half of the memory is ready.
 */
export class MovingDrive extends BaseDevice {
  isDrive = true;
  stops = 0;
  moved = 0;
  #model;
  /** What the tape can move without waiting: the bytes held when writing, and the room left when reading. */
  #ready;
  #isMoving = false;
  #isClosing = false;
  #woundBackAt = 0;
  #clock = performance.now();

  /** With `content`, it gives that many bytes to a reader. */
  constructor(model) {
    super();
    this.#model = model;
    this.#ready = model.content ? model.memory : 0;
  }

  async write({ length }) {
    await this.#exchange(length);
    return length;
  }

  async read(size) {
    const length = Math.min(size, this.#model.recordSize, this.#model.content - this.moved);
    await this.#exchange(length);
    return Buffer.alloc(length);
  }

  async readAhead(size, budget) {
    const records = [];
    for (let bytes = 0; bytes < budget && this.moved < this.#model.content; bytes += records.at(-1).length) {
      records.push(await this.read(size));
    }
    return records;
  }

  async reserveRoom(wanted) {
    return wanted;
  }

  async guaranteedRoom() {
    return 2 ** 40;
  }

  async status() {
    throw new TapeError('ENOTTY', 'the simulation has no status');
  }

  async close() {
    this.#isClosing = true;
    while (!this.#model.content && this.#advance() > 0) await sleep(1);
  }

  async #exchange(bytes) {
    while (this.#advance() + bytes > this.#model.memory) await sleep(1);
    this.#ready += bytes;
    this.moved += bytes;
  }

  /** Plays the milliseconds that have passed. */
  #advance() {
    const { lowest, top, memory, stopCost } = this.#model;
    for (; this.#clock + 1 <= performance.now(); this.#clock++) {
      const isHalfReady = this.#ready >= memory / 2;
      this.#isMoving ||= this.#clock >= this.#woundBackAt && (isHalfReady || this.#isClosing);
      if (!this.#isMoving) continue;
      this.#ready = Math.max(0, this.#ready - (isHalfReady ? top : lowest));
      if (this.#ready > 0 || this.#isClosing) continue;
      this.#isMoving = false;
      this.#woundBackAt = this.#clock + stopCost;
      this.stops++;
    }
    return this.#ready;
  }
}
