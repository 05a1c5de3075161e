// Plays the same commands through GNU tar and ours, in the same place, and gives all that a user could see of each.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { setExactTime } from '../../../dist/archive/system/file-calls.js';
import { craftedArchive } from '../crafted.js';
import { filesOn } from '../images.js';
import { RSH, run, tapewire, tempFolder } from '../programs.js';
import { drawReading } from './reading.js';
import { build, describeFully, MIDDLE_TIME } from './trees.js';
import { drawPlay } from './writing.js';

const PROGRAMS = {
  gnu: (words, options) =>
    run('tar', [`--rsh-command=${RSH}`, '--sort=name', '--delay-directory-restore', ...words], options),
  ours: (words, options) => tapewire(['tar', ...words], options),
};
const VOLUMES = Array.from({ length: 60 }, (_, index) => `volume-${index}`);
/** File times come from a clock that lags a little. */
const CLOCK_TICK_MS = 20;

/** Of what goes to standard error, only these lines are the same in both. */
function countsIn(stderr) {
  return [...stderr.matchAll(/^Total bytes \w+: \d+|(?<=: )(?:read|write) \d+$/gm)].map(([line]) => line);
}

class Stage {
  root = tempFolder();
  source = join(this.root, 'source');
  target = join(this.root, 'target');
  startedAt = Date.now() - 1000;

  constructor(play, server) {
    this.play = play;
    this.server = server;
    const { list } = play.create;
    fs.writeFileSync(join(this.root, 'list'), list.map((name) => `${name}\n`).join(''));
    fs.writeFileSync(join(this.root, 'nul-list'), list.map((name) => `${name}\0`).join(''));
    fs.writeFileSync(join(this.root, 'patterns'), '*.c\ncache\n');
    fs.writeFileSync(join(this.root, 'stamp'), '');
    fs.copyFileSync(craftedArchive(['extra']), join(this.root, 'extra.tar'));
    setExactTime(join(this.root, 'stamp'), BigInt(MIDDLE_TIME) * 1_000_000_000n);
  }

  get fileFlags() {
    const { hasVolumes } = this.play.create;
    return (hasVolumes ? VOLUMES : ['archive']).flatMap((name) => ['-f', join(this.root, name)]);
  }

  async tar(program, words, cwd, env) {
    const address = this.play.onTape ? ['-f', 'localhost:/dev/rmt0'] : this.fileFlags;
    const typed = words.map((word) => word.replace('ABSOLUTE', this.source));
    const index = join(this.root, 'index');
    fs.rmSync(index, { force: true });
    const { status, stdout, stderr } = await PROGRAMS[program]([...address, ...typed], {
      cwd,
      env: { ...this.server.env(), TZ: 'Asia/Tokyo', ...env },
    });
    const lines = (fs.existsSync(index) ? fs.readFileSync(index, 'utf8') + stdout : stdout).split('\n');
    return { status, lines, counts: countsIn(stderr), stderr };
  }

  /** GNU tar reads both programs' archives. */
  async inspect(...words) {
    const { create, onTape } = this.play;
    if (onTape) fs.writeFileSync(join(this.root, 'archive'), Buffer.concat(filesOn(this.server.image())[0]));
    const flags = create.hasVolumes ? ['-M', ...create.blocking] : [];
    if (create.compressor) flags.push(create.compressor);
    const { status, bytes } = await run('tar', [...this.fileFlags, ...flags, '-P', ...words]);
    return { status, bytes };
  }
}

/** Each words a difference in its own way, and only GNU tar names the folders that it makes on the way to a member. */
const OWN_WORDS = /: .*(differs?|does not exist|linked to .*)$| Creating directory: /;
/** We show a label once, as the archive is begun. */
const LATER_LABEL = /^Verify set|set Volume (?!1\b)/;
const LABEL = /(^| )set( Volume \d+)?(--Volume Header--)?$/;

/** A label has the time of its writing. */
const withoutLabelTime = (line) => line.replace(/^(block \d+: )?V-.* (\S+( Volume \d+)?--Volume Header--)$/, '$1$2');

function withoutOwnParts(line) {
  return withoutLabelTime(line)
    .replace(/^\w+: Deleting/, 'Deleting')
    .replace(/‘(\.\/)+/g, '‘');
}

async function membersOn(stage) {
  const { isIncremental, options } = stage.play.create;
  // In pax we store attributes unasked.
  const shown = ['--acls', '--xattrs'].filter((flag) => options.includes(flag));
  const { status, bytes } = await stage.inspect('-tvv', '--full-time', ...shown);
  const numeric = await stage.inspect('-tv', '--numeric-owner');
  const content = await stage.inspect('-xO');
  const lines = `${bytes}${numeric.bytes}`
    .split('\n')
    .map(withoutLabelTime)
    .map((line) => line.replace(/ +/g, ' '));
  // We apply a transform to the listings too, whose sizes the folders show.
  const isTransformed = options.some((word) => word.startsWith('--transform'));
  const comparable = isTransformed ? lines.map((line) => line.replace(/^(d\S+ \S+) \d+/, '$1')) : lines;
  if (isIncremental) return { status, lines: comparable.sort(), size: content.bytes.length };
  return { status, lines, content: content.bytes.toString('base64') };
}

function outcomeOfWriting({ status, lines, counts }, { isIncremental }) {
  const shown = lines.filter((line) => !LATER_LABEL.test(line)).map(withoutLabelTime);
  return { status, counts, lines: isIncremental ? shown.map((line) => line.replace(/ +/g, ' ')).sort() : shown };
}

function changeFiles({ play, source }) {
  for (const { path } of play.changed) {
    fs.chmodSync(join(source, path), 0o644);
    fs.appendFileSync(join(source, path), 'more');
    setExactTime(join(source, path), BigInt(MIDDLE_TIME + 2e8) * 1_000_000_000n);
  }
}

async function write(stage, program, said) {
  const { create, sequel, usesVariable } = stage.play;
  for (const name of ['archive', 'snapshot', ...VOLUMES]) fs.rmSync(join(stage.root, name), { force: true });
  const storesAcls = create.isPax && !create.options.includes('--xattrs-include=*.note');
  build(stage.source, create.entries, { attributes: true, storesAcls });
  if (create.isIncremental) await sleep(CLOCK_TICK_MS);
  const variable = create.options.map((word) => `'${word}'`).join(' ');
  const typed = usesVariable ? [] : create.options;
  const env = usesVariable ? { TAR_OPTIONS: variable } : {};
  const first = await stage.tar(program, ['-c', ...typed, ...create.names], stage.source, env);
  said.push(first.stderr);
  const seen = {
    create: outcomeOfWriting(first, create),
    members: await membersOn(stage),
    source: describeFully(stage.source, stage.startedAt),
  };
  if (!sequel) return seen;
  await sleep(CLOCK_TICK_MS);
  changeFiles(stage);
  const second = await stage.tar(program, sequel, stage.source);
  said.push(second.stderr);
  return { ...seen, sequel: outcomeOfWriting(second, create), membersAfter: await membersOn(stage) };
}

/** What must be said to read this archive at all. */
function flagsToRead({ blocking, hasVolumes, compressor, onTape, isPax, options }, operation) {
  const flags = [...blocking, ...(hasVolumes ? ['-M'] : [])];
  if (compressor && (onTape || /^(-I|--lzma)/.test(compressor))) flags.push(compressor);
  // We restore attributes unasked.
  if (operation === '-x' && isPax) flags.push('--xattrs', '--xattrs-include=*');
  if (operation === '-x' && options.includes('--acls')) flags.push('--acls');
  return flags;
}

async function read(stage, program, { operation, words }, said) {
  const { create, existing } = stage.play;
  const overwrites = words.includes('--overwrite');
  // With --overwrite, GNU tar does not replace an empty folder by a file.
  const staysInTheWay = overwrites ? existing.filter(({ blocksFile }) => blocksFile) : [];
  const contents = staysInTheWay.map((folder) => ({ ...folder, path: `${folder.path}/inner` }));
  // With -G, it fails on a file in a folder's place, though it then replaces it.
  const present = words.includes('-G') ? existing.filter(({ blocksFolder }) => !blocksFolder) : existing;
  build(stage.target, [...present, ...contents], { attributes: false });
  const cwd = operation === '-d' && fs.existsSync(stage.source) ? stage.source : stage.target;
  const flags = flagsToRead(create, operation);
  const { lines, counts, stderr, ...ending } = await stage.tar(program, [...flags, ...words], cwd);
  said.push(stderr);
  // With --keep-newer-files, GNU tar only warns of a member that it cannot restore because a file is in the way.
  const status = operation === '-x' && stderr.includes('Warning: Cannot stat: Not a directory') ? 2 : ending.status;
  // Whether GNU tar shows a pax label depends on the member that it shows first.
  const mayHideLabel = create.isPax && operation !== '--test-label';
  const shown = lines.filter((line) => !OWN_WORDS.test(line) && !(mayHideLabel && LABEL.test(line)));
  // We write a file beside the old one first, which changes the time of their folder.
  const tree = describeFully(stage.target, stage.startedAt, { folderTimes: !overwrites && status === 0 });
  return { status, counts, lines: shown.map(withoutOwnParts), tree };
}

async function summarizeArchive(stage) {
  const names = await stage.inspect('-t', '--quoting-style=literal');
  const details = await stage.inspect('-tv');
  const members = String(names.bytes)
    .split('\n')
    .filter((name) => name !== '' && !LABEL.test(name));
  return { members, hasRepeats: new Set(members).size < members.length, hasLinks: /^h/m.test(details.bytes) };
}

/** Once a folder could not be removed, GNU tar forgets some of the files that it has stored. */
function allowForLeftovers({ gnu, ours }, { removes }) {
  if (!removes || gnu.create.status === 0) return;
  ours.source = Object.keys(ours.source);
  gnu.source = Object.keys(gnu.source).filter((name) => ours.source.includes(name));
}

/** GNU tar removes an old file before it knows that the hard link in its place can be made. We keep it. */
function allowForLostFiles({ gnu, ours }, said) {
  for (const [, name] of said.gnu.at(-1).matchAll(/^tar: (?:\.\/)*(.*): Cannot hard link/gm)) {
    const key = Buffer.from(name).toString('latin1');
    if (!(key in gnu.reading.tree)) delete ours.reading.tree[key];
  }
}

/** Returns what was seen of each program, and a description for when the two differ. */
export async function playBoth(seed, server) {
  const play = drawPlay(seed);
  const stage = new Stage(play, server);
  const said = { gnu: [], ours: [] };
  const seen = {};
  for (const program of play.oursWritesLast ? ['gnu', 'ours'] : ['ours', 'gnu']) {
    seen[program] = await write(stage, program, said[program]);
  }
  allowForLeftovers(seen, play.create);
  const reading = drawReading(seed, play.create, await summarizeArchive(stage));
  for (const program of ['gnu', 'ours']) seen[program].reading = await read(stage, program, reading, said[program]);
  allowForLostFiles(seen, said);
  fs.rmSync(stage.root, { recursive: true });
  const commands = [['-c', ...play.create.options, ...play.create.names], play.sequel, reading.words];
  const story = [
    ...commands.map((words) => words?.join(' ')),
    `GNU tar said:\n${said.gnu.join('')}`,
    `We said:\n${said.ours.join('')}`,
  ];
  return { ...seen, story: story.filter(Boolean).join('\n') };
}
