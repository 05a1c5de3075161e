// DATA-FOLDER: opens drive 0 in a fresh process, moves about, and prints the milliseconds of each step and the peak memory.
import { openDevice } from 'tapewire';
import { memoryOf, seconds } from './measure.js';

let device;
const steps = {
  async open() {
    device = await openDevice('/dev/nrmt0', { dataFolder: process.argv[2] });
  },
  rewind: () => device.operate('rewind'),
  'fsf 700': () => device.operate('fsf', 700),
  eod: () => device.operate('eod'),
  'bsf 900': () => device.operate('bsf', 900),
  'seek 2500000': () => device.operate('seek', 2_500_000),
};
const times = {};
for (const [name, step] of Object.entries(steps)) times[name] = (await seconds(step)) * 1000;
await device.close();
console.log(JSON.stringify({ times, memory: memoryOf(process.pid) }));
