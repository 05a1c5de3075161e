// A backup in a process of its own, which may be given a small disk, or kill itself at a chosen step.
import { runBackup } from '../../../dist/backup/storing/backup.js';
import { withClock, World } from './world.js';

/** A limit on the size of files may make each tape so small that a run would take thousands. */
const MAX_TAPES = 30;

const { settings, level, skew, killAt } = JSON.parse(process.argv[2]);
const world = new World(settings);
let steps = 0;
const step = () => {
  steps++;
  if (steps === killAt) process.kill(process.pid, 'SIGKILL');
};
let changes = 0;
const changeTape = async (request) => {
  changes++;
  return changes <= MAX_TAPES && world.context.changeTape(request);
};
const options = { ...world.context, changeTape, level, onProgress: step, onArchive: step };
try {
  const { run } = await withClock(skew, () => runBackup(world.plan, options));
  console.log(run.id);
} catch (error) {
  console.error(error.code);
  process.exitCode = error.name === 'TapeError' ? 2 : 3;
}
