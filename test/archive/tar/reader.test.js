import test from 'ava';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { createArchive } from 'tapewire';
import { hasGoodChecksum, writeChecksum } from '../../../dist/archive/tar/block.js';
import { namesIn, newArchive } from '../../support/archives.js';
import { awkwardTree } from '../../support/awkward-tree.js';
import { seeded } from '../../support/random.js';

const BAD_VALUES = [
  '77777777777',
  '\x80\x7f\xff\xff\xff\xff\xff\xff',
  '\xff\xff\xff\xff',
  '00377777777',
  '9999999999999999999',
  '-1',
  '\0\0\0\0',
  'L',
  'x',
  'g',
  'S',
  'D',
  'M',
  '\n',
];
/** The size, the time, the type flag, the fields of a sparse file, and the block after the header. */
const FIELD_OFFSETS = [124, 136, 156, 386, 398, 482, 483, 512];

async function soundArchive(format) {
  const archive = newArchive();
  const cwd = awkwardTree(3, { xattrs: true });
  await createArchive(archive, ['.'], { cwd, format, sparse: true, incremental: true, label: 'fuzz' });
  return readFileSync(archive);
}

function headerOffsets(bytes) {
  const blockOffsets = Array.from({ length: bytes.length / 512 }, (_, i) => i * 512);
  return blockOffsets.filter((at) => hasGoodChecksum(bytes.subarray(at)));
}

function mutate(bytes, headers, random) {
  for (let edits = 1 + random.below(4); edits > 0; edits--) {
    const header = random.pick(headers);
    const value = random.pick(BAD_VALUES);
    const offset = random.pick([...FIELD_OFFSETS, random.below(1024)]);
    bytes.write(value, header + offset, 'latin1');
    // Most edits must get past the checksum to reach anything else.
    if (random.below(8)) writeChecksum(bytes.subarray(header));
  }
}

async function errorFromListing(bytes) {
  try {
    await namesIn(Readable.from([bytes]));
    return undefined;
  } catch (error) {
    return error;
  }
}

// Serial, because it watches the memory of the whole process.
test.serial(
  'fuzz: mutated archives give members or a TapeError, and no header makes the reader allocate',
  async (t) => {
    const random = seeded(7);
    let mostAllocated = 0;
    for (const format of ['gnu', 'pax']) {
      const sound = await soundArchive(format);
      const headers = headerOffsets(sound);
      const bytes = Buffer.alloc(sound.length);
      for (let round = 0; round < 400; round++) {
        sound.copy(bytes);
        mutate(bytes, headers, random);
        const before = process.memoryUsage().arrayBuffers;
        const error = await errorFromListing(bytes);
        mostAllocated = Math.max(mostAllocated, process.memoryUsage().arrayBuffers - before);
        t.regex(error?.code ?? 'ERR_', /^ERR_/, `${format} ${round}: ${error?.cause?.stack}`);
        t.is(error?.cause, undefined);
      }
    }
    t.true(mostAllocated < 16 << 20);
  },
);
