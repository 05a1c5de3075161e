import test from 'ava';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { parseArguments } from '../../../dist/cli/tar/arguments.js';
import { tapewireWith } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

const parse = (line) => parseArguments(line.split(' '));

for (const line of ['cvbf 4 a x', '-cvb4 -fa x', '-c -v -b 4 -f a -- x', '--cr --verb --block 4 --file=a x']) {
  test(`"${line}" means the same as its long spelling`, (t) => {
    t.deepEqual(parse(line), parse('--create --verbose --blocking-factor=4 --file a x'));
  });
}

const MISTAKES = [
  ['-cf b.tar --transform=s/a/b/ empty', /no option --transform.*tapewire run tar/],
  ['-caf b.tar empty', /no option -a/],
  ['-cf b.tar --checkpoint-action=bell empty', /tapewire run tar/],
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
