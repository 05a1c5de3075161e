// An OverlappedDevice over a scripted device, and the steps that a program takes with it.
import fc from 'fast-check';
import { OverlappedDevice } from '../../dist/client/overlapped-device.js';
import { emptyTally, RelayMeter } from '../../dist/client/relay-meter.js';
import { recordsOf } from './memory-media.js';
import { turns } from './pace.js';
import { answerOf, ScriptedDevice } from './scripted-device.js';

/** The callbacks of the timers that are running. */
export const timers = new Set();

/**
 * Call before the tests, and run the tests one at a time. A real timer would send batches at moments that no seed
 * repeats, and would keep the process alive after a failure.
 */
export function takeOverTimers() {
  globalThis.setInterval = (callback) => {
    timers.add(callback);
    return callback;
  };
  globalThis.clearInterval = (callback) => timers.delete(callback);
}

/** `losses` gets the code of each error that is given to `onLoss`. */
export function relayTo(medium, script = {}, options = {}) {
  const remote = new ScriptedDevice(medium, script);
  const tally = emptyTally();
  const losses = [];
  // A case that failed may have left its timer running.
  timers.clear();
  const device = new OverlappedDevice(remote, {
    answerEarly: 'within-promise',
    meter: new RelayMeter(tally, async () => 0),
    onLoss: (error) => losses.push(error.code),
    ...options,
  });
  return { medium, remote, device, tally, losses };
}

/** A step is `{ call, ... }`. With `atOnce` the quick form of the call is tried first, as the request loop does. */
const CALLS = {
  async write(device, { record, atOnce }) {
    const memory = Buffer.from(record);
    const isTaken = atOnce && device.writeAtOnce?.(memory);
    const taken = isTaken ? memory.length : await device.write(memory);
    // The request loop puts the next request where this one was.
    memory.fill(0);
    return taken;
  },
  async read(device, { size, atOnce }) {
    const atHand = atOnce ? device.readAtOnce?.(size) : undefined;
    return atHand ?? device.read(size);
  },
  operate: (device, { operation, count }) => device.operate(operation, count),
  seek: (device, { whence }) => device.seek(0, whence),
  status: (device) => device.status(),
  tell: (device) => device.tell(),
  close: (device) => device.close(),
  async pause() {
    for (const callback of timers) callback();
    await turns(3);
  },
};

export function takeStep(device, step) {
  return answerOf(CALLS[step.call](device, step));
}

/** Gives each write among the steps a record of its own. */
export function withRecords(steps) {
  const records = recordsOf(steps.map(({ length = 0 }) => length));
  return steps.map((step, index) => ({ ...step, record: records[index] }));
}

const anyCall = (call, fields = {}) => fc.record({ call: fc.constant(call), ...fields });
const anyWrite = anyCall('write', { length: fc.nat(9), atOnce: fc.boolean() });
const anyWriteOrPause = fc.oneof({ arbitrary: anyWrite, weight: 6 }, anyCall('pause'));
const anyRead = (size) => anyCall('read', { size: fc.constant(size), atOnce: fc.boolean() });
const anyOther = fc.oneof(
  anyCall('operate', {
    operation: fc.constantFrom('weof', 'rewind', 'eod', 'fsr', 'bsr', 'fsf', 'bsf'),
    count: fc.constantFrom(1, 2),
  }),
  anyCall('seek', { whence: fc.constantFrom('start', 'current', 'end') }),
  anyCall('status'),
  anyCall('tell'),
  anyCall('pause'),
);

/** Writes and reads come in runs, since only a run is overlapped. The last step is the close. */
export const anySteps = fc
  .array(
    fc.oneof(
      fc.array(anyWriteOrPause, { minLength: 1, maxLength: 10 }),
      fc.constantFrom(9, 6).chain((size) => fc.array(anyRead(size), { minLength: 1, maxLength: 5 })),
      fc.array(anyOther, { minLength: 1, maxLength: 2 }),
    ),
    { minLength: 1, maxLength: 10 },
  )
  .map((runs) => withRecords([...runs.flat(), { call: 'close' }]));
