// What goes wrong between runs. Each acts on the tape in the drive, as another program or a bad medium would.
import * as fs from 'node:fs';
import { runBackup } from '../../../dist/backup/storing/backup.js';
import { changeTree } from '../changes.js';

/** The offsets in an image of its framing words, as far as they can be followed. */
function framingWords(image) {
  const offsets = [];
  let at = 0;
  while (at + 4 <= image.length) {
    const length = image.readUInt32LE(at);
    const trailer = at + 4 + length + (length % 2);
    if (length > 0 && (trailer + 4 > image.length || image.readUInt32LE(trailer) !== length)) break;
    offsets.push(at);
    if (length > 0) offsets.push(trailer);
    at = length > 0 ? trailer + 4 : at + 4;
  }
  return offsets;
}

function flipBit(world, random, chooseOffset) {
  const path = world.image(world.mounted);
  const image = fs.readFileSync(path);
  const offset = image.length > 0 ? chooseOffset(image) : undefined;
  if (offset === undefined) return;
  image[offset] ^= 1 << random.below(8);
  fs.writeFileSync(path, image);
}

/** The other program meets the end of the tape and damage too, and then gives up. */
function asAnotherProgram(world, work) {
  return world.withDrive(work).catch((error) => {
    if (!['EIO', 'ENOSPC', 'EINVAL'].includes(error.code)) throw error;
  });
}

function writeForeignFile(world, random, move) {
  return asAnotherProgram(world, async (device) => {
    await device.operate('rewind');
    await move(device);
    // The drive lets no write destroy a backup.
    await device.operate('erase');
    for (let records = 1 + random.below(3); records > 0; records--) await device.write(random.bytes(10240));
  });
}

async function runOtherPlan(world, random, overwrite) {
  changeTree(world.otherPlan.folders[0], random, 5);
  await runBackup(world.otherPlan, { ...world.context, level: random.below(2), overwrite }).catch((error) => {
    if (error.name !== 'TapeError') throw error;
  });
}

export const MISHAPS = {
  'overwrite from the start': (world, random) => writeForeignFile(world, random, () => undefined),
  'overwrite from a file': (world, random) =>
    writeForeignFile(world, random, (device) => device.operate('fsf', 1 + random.below(6))),
  'overwrite inside a file': (world, random) =>
    writeForeignFile(world, random, async (device) => {
      await device.operate('fsf', random.below(5));
      await device.operate('fsr', 1 + random.below(4));
    }),
  'foreign append': (world, random) => writeForeignFile(world, random, (device) => device.operate('eod')),
  erase: (world) =>
    asAnotherProgram(world, async (device) => {
      await device.operate('rewind');
      await device.operate('erase');
    }),
  'swap for a used tape': (world, random) => world.load(random.pick(world.tapes)),
  'swap for a new tape': async (world) => world.load(await world.newTape()),
  'second plan appends': (world, random) => runOtherPlan(world, random, false),
  'second plan overwrites': (world, random) => runOtherPlan(world, random, true),
  'flip in data': (world, random) => flipBit(world, random, (image) => random.below(image.length)),
  'flip in a header': (world, random) =>
    flipBit(world, random, (image) => {
      const magic = image.indexOf('ustar', random.below(image.length));
      return magic < 257 ? undefined : Math.min(image.length - 1, magic - 257 + random.below(700));
    }),
  'flip in framing': (world, random) =>
    flipBit(world, random, (image) => {
      const words = framingWords(image);
      return words.length > 0 ? random.pick(words) + random.below(4) : undefined;
    }),
  'fixed blocks': (world, random) => world.withDrive((device) => device.operate('setblk', random.pick([512, 1024]))),
};
