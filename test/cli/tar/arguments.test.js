import test from 'ava';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { parseArguments } from '../../../dist/cli/tar/arguments.js';
import { helpLines } from '../../../dist/cli/help/text.js';
import { TAR_PAGE } from '../../../dist/cli/tar/help-page.js';
import { ALL_ROWS } from '../../../dist/cli/tar/option-table.js';
import { tapewireWith } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

const parse = (line) => parseArguments(line.split(' '));

for (const line of ['cvbf 4 a x', '-cvb4 -fa x', '-c -v -b 4 -f a -- x', '--cr --verbo --blocki 4 --file=a x']) {
  test(`"${line}" means the same as its long spelling`, (t) => {
    t.deepEqual(parse(line), parse('--create --verbose --blocking-factor=4 --file a x'));
  });
}

test('an abbreviation that fits several options is refused, as GNU tar refuses it', (t) => {
  for (const start of ['rec', 'keep', 'one', 'wild', 'xat', 'exclude-c']) {
    t.throws(() => parse(`--${start}`), { message: /could be --.* or --.*; spell it out/ });
  }
});

test('the help names every option, in lines that fit a wide terminal', (t) => {
  const lines = helpLines(TAR_PAGE);
  const words = lines.join(' ').split(/[ ,=[]/);
  for (const [[name]] of ALL_ROWS) t.true(words.includes(name.length > 1 ? `--${name}` : `-${name}`), name);
  t.true(lines.every((line) => line.length <= 110));
});

const MISTAKES = [
  ['-cf b.tar --quoting-style=c empty', /no option --quoting-style.*tapewire run tar/],
  ['-cf b.tar --exlude=a empty', /did you mean --exclude\?/],
  ['-cf b.tar --index-file=./b.tar empty', /would replace the archive/],
  ['-cyf b.tar empty', /no option -y/],
  ['-cf b.tar --checkpoint-action=dance empty', /tapewire run tar/],
  ['-cf b.tar --transform=s/a/b empty', /has the form s\/REGEX/],
  ['-cf b.tar --transform=s/\\(/b/ empty', /not a regular expression/],
  ['-cf b.tar --transform=s/a/\\1/ empty', /refers to a group/],
  ['-cf b.tar --mode=u+q empty', /as for chmod/],
  ['-cf b.tar --owner=me:too empty', /NAME:NUMBER/],
  ['-cf b.tar --warning=no-such empty', /--warning takes one of/],
  ['-cf b.tar --totals=KILL empty', /--totals takes one of/],
  ['-cf b.tar --newer= empty', /takes a date/],
  ['-cf b.tar --index-file=no/where empty', /cannot write the index/],
  ['-cf b.tar -K empty empty', /does nothing with --create/],
  ['-cf b.tar docs --no-recursion', /move it forward/],
  ['-czjf b.tar empty', /contradict each other/],
  ['-xkf b.tar --overwrite', /contradict each other/],
  ['-cf b.tar', /name the files/],
  ['-ctf b.tar', /give one of/],
  ['-cf', /needs a value/],
  ['-cf b.tar -b x empty', /whole number/],
  ['-cf b.tar -N soon empty', /takes a date/],
  ['-czMf b.tar empty', /cannot be compressed/],
];

for (const [line, message] of MISTAKES) {
  test.serial(`"tar ${line}" is explained with status 2, and makes no archive`, async (t) => {
    const cwd = plainTree(2);
    const { status, stderr } = await tapewireWith({ cwd }).attempt(`tar ${line}`);
    t.is(status, 2);
    t.regex(stderr, message);
    t.regex(stderr, /^(tapewire: .*\n)+$/);
    t.false(existsSync(join(cwd, 'b.tar')));
  });
}
