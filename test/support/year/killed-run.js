// A backup in a process of its own, which kills itself at a chosen step.
import { backUp } from 'tapewire/backup';
import { withClock } from '../mishaps/world.js';

const { planFile, options, skew, killAt } = JSON.parse(process.argv[2]);
let steps = 0;
const step = () => {
  steps++;
  if (steps === killAt) process.kill(process.pid, 'SIGKILL');
};
await withClock(skew, () => backUp(planFile, { ...options, onProgress: step, onNotice: step })).catch((error) => {
  if (error.code !== 'ERR_INCOMPLETE' && error.code !== 'ERR_HOST') throw error;
});
