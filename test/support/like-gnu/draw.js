// Where a choice of options is narrowed, here and in the files beside this one, a comment names the difference from
// GNU tar that it avoids. docs/tar-differences.md lists those that matter to users.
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
const TRANSFORMS = [
  's,^top,TOP,',
  's/\\.txt$/.text/i',
  's,^,pre/,S',
  's/[ao]/_/gS',
  's/\\(li\\)\\(b\\)/\\2\\u\\1/',
  's/(Do|Doc)/\\U&/x;s/read/write/',
  'flags=rh;s/top/t/',
];

/** Draws options, and remembers what it has drawn. */
export class Draw {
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

export function drawMessages(draw, { hasBlocks }) {
  // With --mtime, GNU tar shows a time that it does not store.
  // With -W, it shows the details twice.
  draw.maybe(2, '-v', '-v', ...(draw.has('--mtime', '-W') ? [] : ['-vv', '--utc']));
  // In pax, GNU tar shows a name of its own making for a file with holes.
  if (!draw.has('-S')) draw.maybe(6, '--show-transformed-names');
  draw.maybe(12, '--index-file=../index');
  if (hasBlocks && !draw.has('-W')) draw.maybe(8, '-R');
}
