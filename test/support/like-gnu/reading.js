// Random commands that read an archive.
import { basename } from 'node:path';
import { seeded } from '../random.js';
import { Draw, drawMessages } from './draw.js';
import { IS_ROOT } from './trees.js';

const TO_COMMAND = '--to-command=echo "$TAR_FILENAME $TAR_SIZE $TAR_MODE $TAR_UID $TAR_MTIME"; cksum';
const OPERATIONS = ['-t', '-t', '-x', '-x', '-x', '-x', '-x', '-d', '-xO', TO_COMMAND, '--test-label'];
const LABELS = [[], ['set'], ['s', 'set Volume 1'], ['--wildcards', 's*']];

function drawRestoring(draw, { isIncremental }, { hasRepeats }) {
  const policies = ['--skip-old-files', '--keep-newer-files', '--overwrite-dir'];
  // If a name comes again, GNU tar removes what it has just restored, or keeps parts of its metadata.
  if (!hasRepeats) policies.push('--overwrite', '-U', '--recursive-unlink');
  if (isIncremental && draw.chance(2)) draw.words.push('-G');
  else draw.maybe(2, '-k', ...policies);
  // With both, GNU tar does not give an empty folder its metadata.
  if (!draw.has('--keep-newer-files')) draw.maybe(6, '--keep-directory-symlink');
  if (!hasRepeats) draw.maybe(6, '--backup', '--backup=numbered', '--backup=simple', '--suffix=.old', '--backup=off');
  draw.maybe(6, '-m');
  draw.maybe(4, '-p', '--no-same-permissions');
  draw.maybe(4, '--no-same-owner', '-o', '--numeric-owner', ...(IS_ROOT ? ['--same-owner'] : []));
}

/** To GNU tar, a name is not found if an earlier one has matched all its members. */
function namesInTwoFolders(random, members) {
  const files = members.filter((name) => /^[^[]*[^/[\]]$/.test(name));
  if (files.length < 2) return ['-C', 'elsewhere'];
  const first = random.pick(files);
  const second = random.pick(files.filter((name) => name.toLowerCase() !== first.toLowerCase())) ?? 'missing';
  return [first, '-C', 'elsewhere', second];
}

function drawOperation(random, { isIncremental, options }) {
  const operation = random.pick(OPERATIONS);
  // To GNU tar, a folder that a listing leaves out is a difference.
  const leavesOut = isIncremental && options.some((word) => /^(--exclude|-X|--transform)/.test(word));
  return operation === '-d' && leavesOut ? '-t' : operation;
}

function drawRenaming(draw, { hasRepeats, hasLinks }) {
  // Of two members for one folder, GNU tar may give a renamed one the metadata of the first.
  // We apply a transform to the listings too.
  if (!hasRepeats && !draw.has('-G')) draw.transform(8);
  // GNU tar cannot restore a hard link under a top level.
  draw.maybe(8, '--strip-components=1', '--strip-components=2', ...(hasLinks ? [] : ['--one-top-level=all']));
}

function drawChoice(draw, operation, { members }) {
  const { random } = draw;
  draw.exclusions(4);
  if (members.length === 0 || draw.chance(2)) return;
  draw.matchFlags(5);
  draw.maybe(8, '--no-recursion');
  const name = random.pick(members);
  const oneName = [random.pick([name, name, name, basename(name), 'top/*', '*.txt', 'TOP', 'missing'])];
  draw.words.push(...(operation === '-x' && draw.chance(3) ? namesInTwoFolders(random, members) : oneName));
}

/** `archive` has the names of the members, and says whether some are repeated and some are hard links. */
export function drawReading(seed, create, archive) {
  const draw = new Draw(seeded(`reading ${seed}`));
  const operation = drawOperation(draw.random, create);
  if (operation === '--test-label') return { operation, words: [operation, ...draw.random.pick(LABELS)] };
  draw.words.push(...(operation === TO_COMMAND ? ['-x', operation] : [operation]));
  if (operation === '-x') drawRestoring(draw, create, archive);
  drawMessages(draw, { hasBlocks: !create.hasVolumes });
  // GNU tar does not count the first record of a later volume.
  draw.maybe(6, '--full-time', '--show-omitted-dirs', '-B', create.hasVolumes ? '-s' : '--totals');
  if (operation !== '-d') drawRenaming(draw, archive);
  // We restore a hard link only with its data.
  if (!archive.hasLinks || operation === '-t' || operation === '-d') drawChoice(draw, operation, archive);
  return { operation, words: draw.words };
}
