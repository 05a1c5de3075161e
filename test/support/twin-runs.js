// Plays the same commands under `tapewire run` and in lock-step, each on a server of its own, and notes all that shows.
import { createHash } from 'node:crypto';
import { linkSync, mkdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { withDevice } from './devices.js';
import { filesOn } from './images.js';
import { workshop } from './in-process.js';
import { RSH, run, tempFolder } from './programs.js';
import { seeded } from './random.js';
import { describeTree } from './trees.js';

const KIB = 1024;
const BAD_RECORD = 0x80000000;
const ROOMY = 64 * KIB * KIB;
/** Without the times and the process number that would differ from one run to the next. */
const PAX = '--format=posix --pax-option=exthdr.name=x,delete=atime,delete=ctime';
const TAR_READS = ['-t', '-tv', '-x', '-xv', '-xO', '-d -C $SOURCE'];
/** Left to itself, tar 1.35 seeks on a remote tape, and loses its place. */
const WAYS = {
  run: { RUN: 'tapewire run --quiet', RSH: '', NO_SEEK: '' },
  'lock-step': { RUN: '', RSH: `--rsh-command=${RSH}`, NO_SEEK: '--no-seek' },
};
/** The last line of run is its own. */
const RUNS_OWN_LINE = /^tapewire: \w+ failed with status .*\n/m;
/** What tar says when its compressing child has gone depends on how far it had come with the pipe to it. */
const BROKEN_PIPE = /^tar: .*(Wrote only \d+ of \d+ bytes|Cannot write: Broken pipe)$/m;
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function writeSparse(path, random) {
  const file = await open(path, 'w');
  const extents = random.pick([1, 5, 30]);
  for (let i = 0; i < extents; i++) await file.write(random.bytes(700), 0, 700, i * 16 * KIB);
  await file.close();
  truncateSync(path, (extents + random.below(2)) * 16 * KIB);
}

/** Sizes lie around the edges of blocks and records, and some files look like the end of an archive. */
async function randomTree(random) {
  const root = tempFolder();
  mkdirSync(join(root, 'd'));
  const count = random.pick([1, 4, 30]);
  for (let i = 0; i < count; i++) {
    const size = random.pick([
      0,
      1,
      512,
      8704,
      9216,
      10240,
      random.below(60 * KIB),
      random.below((3000 * KIB) / count),
    ]);
    const content = random.below(4) === 0 ? Buffer.alloc(size) : random.bytes(size);
    writeFileSync(join(root, 'd', `f${i}`), content);
  }
  writeFileSync(join(root, 'd', 'long'.repeat(random.pick([1, 24, 40]))), random.bytes(random.below(30 * KIB)));
  await writeSparse(join(root, 'd/sparse'), random);
  symlinkSync('f0', join(root, 'd/link'));
  linkSync(join(root, 'd/f0'), join(root, 'd/hard'));
  return root;
}

const someOf = (random, options) => options.filter(() => random.below(4) === 0).join(' ');

/**
 * With a compressor, tar is two processes, and in lock-step too it is left to chance how far one has come when the
 * other stops. So those cases leave out all that would show it.
 */
function compressedCase(random, blocks, format, mayFill) {
  const compression = random.pick(['-z', '-I cat']);
  const extras = mayFill ? '' : someOf(random, ['-v', '-R', '--checkpoint=7', 'missing']);
  const reading = () => {
    // tar opens an archive a second time when it finds it compressed, which only a rewinding drive can bear.
    const decompression = random.pick([compression, '-f localhost:/dev/rmt0']);
    return `-b${blocks} -i ${random.pick(TAR_READS)} ${decompression} ${random.pick(['', 'd/f0', 'absent'])}`;
  };
  return { write: `${format} ${compression} ${extras}`, reads: mayFill ? [] : [reading(), reading()] };
}

function plainCase(random, blocks, format) {
  const reading = () => {
    const size = random.pick([blocks, blocks, blocks, blocks, 20, 2 * blocks]);
    const flags = someOf(random, ['-B', '-R', '-i', '--checkpoint=5']);
    const names = random.pick(['', '', 'd/f0', '--no-seek --occurrence d/f0', 'absent', '-V other']);
    return `-b${size} ${random.pick(TAR_READS)} ${flags} ${names}`;
  };
  const extras = someOf(random, ['-v', '-R', '--checkpoint=7', 'missing']);
  return { write: `${format} ${extras}`, reads: [reading(), reading()], mayBeDamaged: true };
}

function tarCase(random, mayFill) {
  const blocks = random.pick([1, 3, 20, 20, 20, 126, 512]);
  const format = random.pick(['', '-S', '--format=ustar', '--format=v7', PAX, `${PAX} --sparse-version=0.0`]);
  const makeCase = random.pick([plainCase, plainCase, compressedCase]);
  const { write, reads, mayBeDamaged } = makeCase(random, blocks, format, mayFill);
  return {
    write: `cd $SOURCE; $RUN tar $RSH -c -b${blocks} --sort=name ${write} d`,
    reads: reads.map((words) => `$RUN tar $RSH $NO_SEEK ${words}`),
    mayBeDamaged,
  };
}

function cpioCase(random) {
  const size = random.pick(['', '-B', '-C 32768', '-C 1000']);
  const format = random.pick(['newc', 'crc', 'odc', 'bin', 'ustar']);
  const reading = () => `$RUN cpio $RSH ${random.pick(['-t', '-tv', '-idm', '-i --to-stdout d/f0'])} ${size} -F $TAPE`;
  return {
    write: `cd $SOURCE; find d | sort | $RUN cpio $RSH -o -H ${format} ${size} ${someOf(random, ['-v'])} -F $TAPE`,
    reads: [reading(), reading()],
    mayBeDamaged: true,
  };
}

export async function caseFor(seed) {
  const random = seeded(seed);
  const capacity = random.pick([ROOMY, ROOMY, 1 + random.below(200 * KIB), 1 + random.below(2000 * KIB)]);
  return {
    seed,
    source: await randomTree(random),
    ...random.pick([tarCase, tarCase, tarCase, cpioCase])(random, capacity !== ROOMY),
    capacity,
    damagedRecord: random.pick([undefined, undefined, undefined, random.below(12)]),
  };
}

/** Marks a record of the first file as unreadable, if it has that many. */
function damage(image, number) {
  const records = filesOn(image)[0];
  if (number >= records.length) return;
  const framed = (record) => 8 + record.length + (record.length % 2);
  const at = records.slice(0, number).reduce((sum, record) => sum + framed(record), 0);
  const bytes = readFileSync(image);
  for (const offset of [at, at + framed(records[number]) - 4]) {
    bytes.writeUInt32LE(records[number].length + BAD_RECORD, offset);
  }
  writeFileSync(image, bytes);
}

/** `way` is "run" or "lock-step". */
export async function player(t, way) {
  const { server, env, ok } = await workshop(t);
  const variables = WAYS[way];
  const drive = (action) => withDevice('/dev/nrmt0', { dataFolder: server.data, nonBlocking: true }, action);

  const observe = async (line, { source, seed }) => {
    const cwd = tempFolder();
    // Without a terminal, cpio cannot ask for another tape.
    const options = { cwd, env: { ...env, ...variables, SOURCE: source }, detached: true };
    const { status, bytes, stderr } = await run('bash', ['-c', line], options);
    const head = await drive((device) => device.status());
    const messages = stderr.replace(RUNS_OWN_LINE, '').replace(BROKEN_PIPE, 'tar: the pipe broke');
    const tape = digest(readFileSync(server.image(`t${seed}`)));
    const lastLine = stderr.trimEnd().split('\n').at(-1);
    return { line, status, lastLine, output: digest(bytes), messages, head, tape, tree: describeTree(cwd) };
  };

  return async (given) => {
    const name = `t${given.seed}`;
    await ok(`tape create ${name} --capacity ${given.capacity}`);
    await ok(`tape load ${name}`);
    // The second archive shows what is read behind the first.
    const seen = [await observe(given.write, given), await observe(given.write, given)];
    if (given.mayBeDamaged && given.damagedRecord !== undefined) damage(server.image(name), given.damagedRecord);
    for (const line of given.reads) {
      await drive((device) => device.operate('load').then(() => device.operate('rewind'))).catch(() => undefined);
      seen.push(await observe(line, given));
    }
    return seen;
  };
}
