import { virtualPlayer } from './drives.js';
import { seeded } from './random.js';

const SPACING = ['MTFSF', 'MTBSF', 'MTFSR', 'MTBSR', 'MTFSFM', 'MTBSFM'];
const OTHERS = ['MTREW', 'MTREW', 'MTWEOF', 'MTWEOF', 'MTEOM', 'MTNOP', 'MTSEEK', 'MTRETEN', 'MTLOCK', 'MTWEOFI'];

/**
 * Plays random steps on a virtual drive and records its answers as `expect`. It steers round the accidents of st that
 * docs/virtual-tapes.md lists, which the virtual drive does not imitate.
 */
export async function randomScenario(seed, length = 60) {
  const random = seeded(seed);
  const small = seed % 3 === 0;
  const tape = small ? { capacity: 2000, reserve: 1500 } : {};
  const player = await virtualPlayer(tape);
  const steps = [];
  const play = async (step) => {
    const expect = await player.play(step);
    steps.push({ ...step, expect });
    return expect;
  };
  const open = () =>
    play({
      op: 'open',
      device: random.below(6) ? 'norewind' : 'rewind',
      flags: random.below(6) ? 'O_RDWR' : random.pick(['O_RDONLY', 'O_WRONLY']),
    });
  const look = async () => {
    const status = await play({ op: 'status' });
    // Before a write, a real drive's guard would ask for the block here, which tells the driver if it is at the start.
    if (status.fileno < 0 && status.blkno === 0) await play({ op: 'tell' });
    return status;
  };
  await open();
  let warned = false;
  for (let fill = 1; fill <= length; fill++) {
    const { fileno, blkno, flags } = await look();
    warned ||= flags.includes('EOT');
    const choice = random.below(20);
    if (choice < 7) {
      await play({ op: 'write', size: 1 + random.below(600), fill });
    } else if (choice < 11 && !warned) {
      await play({ op: 'read', size: random.pick([300, 1000, 1000]) });
    } else if (choice < 15) {
      const name = random.pick(SPACING);
      const positionIsKnown = fileno >= 0 && blkno >= 0;
      if (name !== 'MTBSR' || positionIsKnown) await play({ op: 'ioctl', name, count: 1 + random.below(3) });
    } else if (choice < 18) {
      const name = random.pick(OTHERS);
      await play({ op: 'ioctl', name, count: name === 'MTSEEK' ? random.below(8) : 1 + random.below(2) });
    } else if (choice < 19) {
      await play({ op: 'tell' });
    } else {
      await play({ op: 'close' });
      await open();
    }
  }
  await play({ op: 'tell' });
  await play({ op: 'close' });
  await player.end();
  return { name: `seed ${seed}`, tape, steps };
}
