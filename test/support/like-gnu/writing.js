// Random commands that write an archive.
import { basename, dirname } from 'node:path';
import { seeded } from '../random.js';
import { Draw, drawMessages } from './draw.js';
import { IS_ROOT, MIDDLE_TIME, existingFilesPlan, treePlan } from './trees.js';

const DATES = ['2015-06-01', '1 Jun 2015', '20150601', `@${MIDDLE_TIME}`, 'Mon Jun  1 00:00:00 UTC 2015', '../stamp'];
const MODES = ['644', 'a+rX', 'u=rwX,go-w', 'g=u', '+x', 'o-rwx,g+s', '=r'];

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

/** Only root could look into a restored folder that nobody may enter. */
const leavesFoldersOpen = (mode) => IS_ROOT || !['644', '=r'].includes(mode);

function drawOverrides(draw, { isPax }) {
  draw.maybe(8, '--owner=daemon', '--owner=77', '--owner=ghost:5', '--owner=ghost');
  draw.maybe(8, '--group=daemon', '--group=0', '--group=ghosts:6');
  // Where a changed mode contradicts an ACL, we restore the mode.
  if (!isPax) draw.maybe(6, ...MODES.filter(leavesFoldersOpen).map((mode) => `--mode=${mode}`));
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
  if (!isIncremental) {
    draw.maybe(8, ...DATES.map((date) => `--newer-mtime=${date}`), '--newer=2999-01-01', '-N3 weeks ago');
  }
  draw.maybe(
    12,
    '--one-file-system',
    '-l',
    '--warning=none',
    '--warning=no-file-changed',
    '-B',
    '-p',
    '-k',
    // GNU tar changes the ctime with it, so that the next level stores the file again.
    isIncremental ? '--atime-preserve=system' : '--atime-preserve',
  );
  // To us, a file that the format cannot hold is no failed read.
  draw.maybe(6, '--hard-dereference', '--numeric-owner', '-P', isPlain ? '-l' : '--ignore-failed-read');
}

/** Returns the names, and the list that -T may read. */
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
    // GNU tar refuses to read a name with .. even where no file is made of it.
    draw.has('-P') ? ['other'] : ['../source/other'],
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
        ['-T', '../list'],
      ];
  const files = entries.filter(({ kind }) => kind !== 'folder').map(({ path }) => path);
  const list = (isIncremental ? files : paths).filter((_, index) => index === 0 || draw.chance(2));
  return { names: draw.random.pick([...simple, ...named, ...named]), list };
}

/** Labels, holes and snapshots, which the plain formats lack. Says whether the archive is incremental. */
function drawExtensions(draw, { isPlain, hasVolumes }) {
  if (isPlain) return false;
  draw.maybe(8, '-Vset');
  // GNU tar cannot always read holes back from several volumes.
  if (!hasVolumes) draw.maybe(6, '-S');
  return Boolean(draw.maybe(6, '-g../snapshot', ['-g../snapshot', '--no-check-device']));
}

/** With GNU tar, -W takes a changed owner, time or name for a difference, and cannot read other archives back. */
function drawVerifying(draw, { compressor, hasVolumes, isIncremental, onTape }) {
  const mayVerify = !compressor && !hasVolumes && !onTape && !isIncremental && !draw.has('-V');
  if (!mayVerify || !draw.maybe(10, '-W')) return undefined;
  drawMessages(draw, { hasBlocks: false });
  return { names: ['top', 'other'], list: [], removes: false };
}

function drawStoring(draw, kind, entries) {
  const { isIncremental, isPax, hasVolumes } = kind;
  drawOverrides(draw, kind);
  // GNU tar removes the files behind a link to a folder. Under -g, it takes such a folder for a renamed one.
  const removes = !isIncremental && draw.maybe(4, '--remove-files', '-h') === '--remove-files';
  const hasOwnLayout = isPax || hasVolumes || isIncremental || draw.has('-S');
  drawMessages(draw, { hasBlocks: !hasOwnLayout });
  if (!hasOwnLayout) draw.maybe(6, '--totals', ['--checkpoint=2', '--checkpoint-action=echo=%s %u']);
  return { ...drawSources(draw, entries, { isIncremental, removes }), removes };
}

function drawCreate(random, onTape) {
  const draw = new Draw(random);
  const format = drawFormat(draw, { onTape });
  const kind = { ...format, onTape, isIncremental: drawExtensions(draw, format) };
  // An incremental archive has its members in another order, so another name of a file may hold its data.
  const entries = treePlan(random, { longNames: !kind.isPlain, hardLinks: !kind.isIncremental && draw.chance(2) });
  drawChoices(draw, kind);
  const sources = drawVerifying(draw, kind) ?? drawStoring(draw, kind, entries);
  const blocking = draw.words.filter((word) => /^(-b|--record-size)/.test(word));
  return { ...kind, ...sources, entries, options: draw.words, blocking };
}

/** GNU tar names no member while it deletes or concatenates, so those two get no -v. */
function editsFor(random, { options, names, entries, onTape }) {
  const verbose = random.pick([[], ['-v']]);
  const edits = [
    ['-r', ...verbose, 'other'],
    ['-A', '../extra.tar'],
  ];
  // We do not delete the member that holds a hard link's data.
  const mayHaveLinks = names.length > 1 || options.includes('-h') || entries.some(({ kind }) => kind === 'hardlink');
  if (!mayHaveLinks && !onTape) edits.push(['--delete', random.pick(['other', './other', 'top/lib'])]);
  const files = entries.filter(({ kind }) => kind === 'file').map(({ path }) => path);
  if (files.length > 0) edits.push(['-u', ...verbose, ...new Set([random.pick(files), random.pick(files)])]);
  return edits;
}

/** A second command that writes, after some files have changed. */
function drawSequel(random, create) {
  const { options, names, blocking, compressor, hasVolumes, isPlain, isPax, removes } = create;
  if (create.isIncremental) return ['-c', ...options, ...names];
  // GNU tar appends in the format of the last member, and we in that of the whole archive.
  if (compressor || hasVolumes || isPlain || isPax || removes || random.below(2) === 0) return undefined;
  return [...blocking, ...random.pick(editsFor(random, create))];
}

export function drawPlay(seed) {
  const random = seeded(seed);
  // For any other user, GNU tar 1.34 may fail to start its remote shell.
  const onTape = random.below(4) === 0 && IS_ROOT;
  const create = drawCreate(random, onTape);
  return {
    onTape,
    create,
    sequel: drawSequel(random, create),
    changed: create.entries.filter(({ kind }) => kind === 'file' && random.below(3) === 0),
    existing: existingFilesPlan(random, create.entries),
    oursWritesLast: random.below(2) === 0,
    usesVariable: random.below(8) === 0,
  };
}
