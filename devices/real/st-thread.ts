import { Worker } from 'node:worker_threads';
import { TapeError } from '../../shared/system/errors.js';
import { packageFile } from '../../shared/system/folders.js';
import { MIB } from '../../shared/text/sizes.js';
import { ALIGNMENT, type Area, type StCall, type StResult } from './st-calls.js';

const idle: StThread[] = [];
const MAX_IDLE = 2;

/** One thread for each drive, so that a long rewind blocks neither the event loop nor Node's small pool. */
export class StThread {
  private readonly worker = new Worker(packageFile('dist/devices/real/st-worker.js'), { execArgv: [] });
  private readonly waiting: ((result: StResult) => void)[] = [];
  private dead = false;
  private readonly areas: Record<Area, Buffer> = [Buffer.alloc(0), Buffer.alloc(0)];

  private constructor() {
    const died = (): void => {
      this.dead = true;
      for (const answer of this.waiting.splice(0)) answer({ values: [], code: 'EIO' });
    };
    this.worker.on('message', (result: StResult) => this.waiting.shift()?.(result));
    this.worker.on('error', died).on('exit', died);
  }

  static acquire(): StThread {
    return idle.pop() ?? new StThread();
  }

  release(): void {
    if (!this.dead && idle.length < MAX_IDLE) idle.push(this);
    else void this.worker.terminate();
  }

  /** Calls are made in order. None may use the area of one that has not yet answered. */
  async call(request: StCall): Promise<StResult> {
    if (this.dead) return { values: [], code: 'EIO' };
    this.worker.ref();
    this.worker.postMessage(request);
    const result = await new Promise<StResult>((resolve) => {
      this.waiting.push(resolve);
    });
    if (this.waiting.length === 0) this.worker.unref();
    return result;
  }

  /** Page-aligned memory of at least `size` bytes that both threads see. */
  async buffer(size: number, area: Area = 0): Promise<Buffer> {
    const shared = this.areas[area];
    if (shared.length >= size) return shared;
    const memory = new SharedArrayBuffer(Math.max(size, 2 * shared.length, MIB) + ALIGNMENT);
    const [offset] = (await this.call({ call: 'buffer', memory, area })).values;
    if (offset === undefined) {
      throw new TapeError('ENOSYS', 'the koffi package did not load; install Tapewire again, without --omit=optional');
    }
    this.areas[area] = Buffer.from(memory, offset);
    return this.areas[area];
  }
}
