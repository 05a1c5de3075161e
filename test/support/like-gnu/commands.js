// Random command lines. Where a choice is narrowed, the comment names the difference of docs/tar.md that it avoids.
import { basename, dirname } from 'node:path';
import { seeded } from '../random.js';
import { IS_ROOT, MIDDLE_TIME, obstaclePlan, treePlan } from './trees.js';

const PATTERNS = [
  '*.o',
  '*.txt',
  'lib',
  'DOC',
  'top/*',
  'top/*.txt',
  '*/tmp',
  'top/lib',
  'x[1]',
  'x\\[1]',
  '[a-c].*',
  'c*e/*',
];
const MATCH_FLAGS = ['anchored', 'ignore-case', 'wildcards', 'wildcards-match-slash'];
const DATES = ['2015-06-01', '1 Jun 2015', '20150601', `@${MIDDLE_TIME}`, 'Mon Jun  1 00:00:00 UTC 2015', '../stamp'];
const TRANSFORMS = [
  's,^top,TOP,',
  's/\\.txt$/.text/i',
  's,^,pre/,S',
  's/[ao]/_/gS',
  's/\\(li\\)\\(b\\)/\\2\\u\\1/',
  's/(Do|Doc)/\\U&/x;s/read/write/',
  'flags=rh;s/top/t/',
];
const MODES = ['644', 'a+rX', 'u=rwX,go-w', 'g=u', '+x', 'o-rwx,g+s', '=r'];

/** Draws options, and remembers what it has drawn. */
class Draw {
  words = [];

  constructor(random) {
    this.random = random;
  }

  chance(oneIn) {
    return this.random.below(oneIn) === 0;
  }

  /** Adds one of the choices, one time in so many. A choice is a word, or a list of words. */
  maybe(oneIn, ...choices) {
    if (!this.chance(oneIn)) return undefined;
    const choice = this.random.pick(choices);
    this.words.push(...[choice].flat());
    return choice;
  }

  has(...starts) {
    return this.words.some((word) => starts.some((start) => word.startsWith(start)));
  }

  matchFlags(oneIn) {
    for (const flag of MATCH_FLAGS) this.maybe(oneIn, `--${flag}`, `--no-${flag}`);
  }

  exclusions(oneIn) {
    while (this.chance(oneIn)) {
      this.matchFlags(4);
      this.words.push(`--exclude=${this.random.pick(PATTERNS)}`);
    }
    this.maybe(12, '--exclude-vcs', '--exclude-backups', ['-X', '../patterns']);
  }

  transform(oneIn) {
    this.maybe(oneIn, ...TRANSFORMS.map((expression) => `--transform=${expression}`));
  }
}

function drawFormat(draw, { onTape }) {
  draw.maybe(2, '--format=gnu', '--posix', '-Hpax', '-Hustar', '--old-archive', '-o', '--xattrs', '--acls', [
    '--acls',
    '--xattrs',
  ]);
  const isPlain = draw.has('-Hustar', '--old-archive', '-o');
  const isPax = draw.has('--posix', '-Hpax', '--xattrs', '--acls');
  if (draw.has('--xattrs')) draw.maybe(3, '--xattrs-exclude=user.o*', '--xattrs-include=*.note');
  draw.maybe(4, '-b1', '-b7', '--record-size=4K', ['--record-size=1024', '-b3']);
  // GNU tar cannot read zstd and lzma back from a tape, because of the zeros that fill the last record.
  const compressors = ['-z', '-j', '-J', '--lzip', '--lzop', ...(onTape ? [] : ['--zstd', '--lzma', '-Igzip -1'])];
  const compressor = draw.maybe(6, ...compressors);
  const hasVolumes = !isPlain && !compressor && !onTape && draw.maybe(8, ['-M', '-L20'], '-L31', '-L60k');
  return { isPlain, isPax, compressor, hasVolumes: Boolean(hasVolumes) };
}

function drawOverrides(draw) {
  draw.maybe(8, '--owner=daemon', '--owner=77', '--owner=ghost:5', '--owner=ghost');
  draw.maybe(8, '--group=daemon', '--group=0', '--group=ghosts:6');
  draw.maybe(8, ...MODES.map((mode) => `--mode=${mode}`));
  if (draw.maybe(8, ...DATES.map((date) => `--mtime=${date}`))) draw.maybe(3, '--clamp-mtime');
  draw.transform(6);
}

function drawChoices(draw, { isIncremental, isPlain }) {
  draw.exclusions(4);
  // Under -g, GNU tar enters no folder after --wildcards, and lists a tag alone, so that a restore deletes the rest.
  if (isIncremental) draw.words = draw.words.filter((word) => word !== '--wildcards');
  const reaches = isIncremental ? ['-under', '-all'] : ['', '-under', '-all'];
  draw.maybe(6, ...reaches.map((reach) => `--exclude-caches${reach}`));
  draw.maybe(8, ...reaches.map((reach) => `--exclude-tag${reach}=SKIP`));
  if (!isIncremental) draw.maybe(8, ...DATES.map((date) => `--newer-mtime=${date}`), '--newer=1 year', '-N3 weeks ago');
  draw.maybe(
    12,
    '--one-file-system',
    '-l',
    '--warning=none',
    '--warning=no-file-changed',
    '-B',
    '-p',
    '-k',
    '--atime-preserve',
  );
  // To us, a file that the format cannot hold is no failed read.
  draw.maybe(6, '--hard-dereference', '--numeric-owner', '-P', isPlain ? '-l' : '--ignore-failed-read');
}

function drawMessages(draw, { hasBlocks }) {
  // With --mtime, GNU tar shows a time that it does not store.
  // With -W, it shows the details twice.
  draw.maybe(2, '-v', '-v', ...(draw.has('--mtime', '-W') ? [] : ['-vv', '--utc']));
  // In pax, GNU tar shows a name of its own making for a file with holes.
  if (!draw.has('-S')) draw.maybe(6, '--show-transformed-names');
  draw.maybe(12, '--index-file=../index');
  if (hasBlocks && !draw.has('-W')) draw.maybe(8, '-R');
}

/** Gives the names, and the list that -T may read. */
function drawSources(draw, entries, { isIncremental, removes }) {
  const paths = entries.map(({ path }) => path);
  const some = () => draw.random.pick(paths);
  const pair = [some(), some()];
  const simple = [
    ['top'],
    ['.'],
    ['top', 'other'],
    ['./top/'],
    ['ABSOLUTE/top'],
    ['../source/other'],
    ['-C', 'top', '.'],
  ];
  // GNU tar removes files while it works, so it misses those that are named again.
  if (removes) return { names: draw.random.pick(simple.filter(([first]) => first !== '.')), list: [] };
  const named = isIncremental
    ? [['-T', '../list']]
    : [
        ['top', 'top'],
        ['top', some()],
        ['top', 'missing'],
        ['-C', 'top', '.', '-C', '../other', '.'],
        ['-C', dirname(pair[0]), `--add-file=${basename(pair[0])}`],
        ['--no-recursion', 'top', '--recursion', 'other'],
        ['--no-recursion', '-T', '../list'],
        ['--null', '-T', '../nul-list'],
        ['-T', '../nul-list'],
      ];
  const files = entries.filter(({ kind }) => kind !== 'folder').map(({ path }) => path);
  const list = (isIncremental ? files : paths).filter((_, index) => index === 0 || draw.chance(2));
  return { names: draw.random.pick([...simple, ...named, ...named]), list };
}

function drawCreate(random, onTape) {
  const draw = new Draw(random);
  const format = drawFormat(draw, { onTape });
  const isIncremental =
    !format.isPlain && Boolean(draw.maybe(6, '-g../snapshot', ['-g../snapshot', '--no-check-device']));
  // An incremental archive has its members in another order, so another name of a file may hold its data.
  const entries = treePlan(random, { longNames: !format.isPlain, hardLinks: !isIncremental && draw.chance(2) });
  if (!format.isPlain) {
    draw.maybe(8, '-Vset');
    // GNU tar cannot always read its own holes back from several volumes.
    if (!format.hasVolumes) draw.maybe(6, '-S');
  }
  drawChoices(draw, { ...format, isIncremental });
  // With GNU tar, -W takes a changed owner, time or name for a difference, and cannot read other archives back.
  const mayVerify = !format.compressor && !format.hasVolumes && !onTape && !isIncremental && !draw.has('-V');
  const verifies = mayVerify && draw.maybe(10, '-W');
  if (!verifies) drawOverrides(draw);
  const removes = !verifies && !isIncremental && Boolean(draw.maybe(8, '--remove-files'));
  // GNU tar removes the files behind a link to a folder. Under -g, it takes such a folder for a renamed one.
  if (!removes && !isIncremental && !verifies) draw.maybe(8, '-h');
  const hasOwnLayout = format.isPax || format.hasVolumes || isIncremental || draw.has('-S');
  drawMessages(draw, { hasBlocks: !hasOwnLayout });
  if (!hasOwnLayout && !verifies) draw.maybe(6, '--totals', ['--checkpoint=2', '--checkpoint-action=echo=%s %u']);
  const { names, list } = verifies
    ? { names: ['top', 'other'], list: [] }
    : drawSources(draw, entries, { isIncremental, removes });
  const blocking = draw.words.filter((word) => /^(-b|--record-size)/.test(word));
  return { ...format, entries, isIncremental, removes, options: draw.words, names, list, blocking };
}

/** A second command that writes, after some files have changed. */
function drawSequel(random, create, onTape) {
  const draw = new Draw(random);
  const { options, names, blocking, entries } = create;
  if (create.isIncremental) return ['-c', ...options, ...names];
  // GNU tar appends in the format of the last member, and we in that of the whole archive.
  if (create.compressor || create.hasVolumes || create.isPlain || create.removes || !draw.chance(3)) return undefined;
  if (create.isPax) return undefined;
  draw.maybe(2, '-v');
  const files = entries.filter(({ kind }) => kind === 'file').map(({ path }) => path);
  if (files.length === 0) return undefined;
  const isPlainlyNamed = !options.some((word) => /^--(transform|mtime)/.test(word));
  // We do not delete the member that holds a hard link's data.
  const mayHaveLinks = names.length > 1 || options.includes('-h') || entries.some(({ kind }) => kind === 'hardlink');
  const operations = [
    ['-r', '--sort=name', 'other'],
    ['-A', '../extra.tar'],
    ...(mayHaveLinks || onTape ? [] : [['--delete', random.pick(['other', './other', 'top/lib'])]]),
    ...(isPlainlyNamed ? [['-u', ...new Set([random.pick(files), random.pick(files)])]] : []),
  ];
  const [operation, ...rest] = random.pick(operations);
  // GNU tar names no member while it deletes or concatenates.
  return [operation, ...blocking, ...(operation === '-r' || operation === '-u' ? draw.words : []), ...rest];
}

function drawRestoring(draw, { isIncremental }, members) {
  const policies = ['--skip-old-files', '--keep-newer-files', '--overwrite', '--overwrite-dir'];
  // GNU tar also removes what it has just restored, if a folder comes again.
  const hasRepeats = new Set(members).size < members.length;
  if (!hasRepeats) policies.push('-U', '--recursive-unlink');
  if (isIncremental && draw.chance(2)) draw.words.push('-G');
  else draw.maybe(2, '-k', ...policies);
  draw.maybe(6, '--keep-directory-symlink');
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

/** `members` are the archive's names. Gives the words that follow the archive's address. */
export function drawReading(seed, create, { members, hasLinks }) {
  const draw = new Draw(seeded(`reading ${seed}`));
  const { random } = draw;
  const operation = random.pick([
    '-t',
    '-t',
    '-x',
    '-x',
    '-x',
    '-x',
    '-x',
    '-d',
    '-xO',
    '--to-command',
    '--test-label',
  ]);
  if (operation === '--test-label') {
    return {
      operation,
      words: ['--test-label', ...random.pick([[], ['set'], ['s', 'set Volume 1'], ['--wildcards', 's*']])],
    };
  }
  draw.words.push(
    ...(operation === '--to-command'
      ? ['-x', '--to-command=echo "$TAR_FILENAME $TAR_SIZE $TAR_MODE $TAR_UID $TAR_MTIME"; cksum']
      : [operation]),
  );
  if (operation === '-x') drawRestoring(draw, create, members);
  drawMessages(draw, { hasBlocks: !create.hasVolumes });
  // GNU tar does not count the first record of a later volume.
  draw.maybe(6, '--full-time', '--show-omitted-dirs', '-B', create.hasVolumes ? '-s' : '--totals');
  // We restore a hard link only with its data. GNU tar cannot restore one under a top level.
  const mayChoose = !hasLinks || operation === '-t' || operation === '-d';
  if (mayChoose) draw.exclusions(4);
  if (operation !== '-d') {
    // Of two members for one folder, GNU tar may give a renamed one the metadata of the first.
    if (new Set(members).size === members.length) draw.transform(8);
    draw.maybe(8, '--strip-components=1', '--strip-components=2', ...(hasLinks ? [] : ['--one-top-level=all']));
  }
  const hasNames = members.length > 0 && mayChoose && draw.chance(2);
  if (hasNames) {
    draw.matchFlags(5);
    draw.maybe(8, '--no-recursion');
    if (operation === '-x' && draw.chance(3)) {
      return { operation, words: [...draw.words, ...namesInTwoFolders(random, members)] };
    }
    const name = random.pick(members);
    draw.words.push(random.pick([name, name, name, basename(name), 'top/*', '*.txt', 'TOP', 'missing']));
  }
  return { operation, words: draw.words };
}

export function drawPlay(seed) {
  const random = seeded(seed);
  const onTape = random.below(4) === 0;
  const create = drawCreate(random, onTape);
  return {
    onTape,
    create,
    sequel: drawSequel(random, create, onTape),
    changed: create.entries.filter(({ kind }) => kind === 'file' && random.below(3) === 0),
    obstacles: obstaclePlan(random, create.entries),
    oursWritesLast: random.below(2) === 0,
    usesVariable: random.below(8) === 0,
  };
}
