// What the test against GNU tar cannot play: prompts, signals, pipes, and options in which GNU tar 1.34 has bugs.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { testWith } from '../../support/needs.js';
import { PATH_WITH_OUR_PROGRAMS, run, start, TAPEWIRE } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

/** Runs a script in a new tree, where `t` stands for tapewire tar. */
async function inTree(script, { input, cwd = plainTree(1) } = {}) {
  const whole = `set -o pipefail; t() { tapewire tar "$@"; }; ${script}`;
  return { cwd, ...(await run('bash', ['-c', whole], { cwd, input, env: { PATH: PATH_WITH_OUR_PROGRAMS } })) };
}

const SCRIPTS = {
  '-K reads on from its member': ['t -cf a.tar empty link big.bin; t -tf a.tar -K link', 'link\nbig.bin\n'],
  'a name that is given twice is found': ['t -cf a.tar empty; t -tf a.tar empty empty', 'empty\n'],
  '-C behind the last name of a restore has no effect': [
    't -cf a.tar empty; rm empty; t -xf a.tar empty -C docs 2>&1; ls empty',
    'tapewire: -C applies to the names after it, and there are none, so it has no effect\nempty\n',
  ],
  '-w stores and restores what is confirmed': [
    'printf "y\\nn\\nyes\\n" | t -cwf a.tar empty docs link; printf "n\\ny\\n" | t -xwvf a.tar -C docs',
    'link\n',
  ],
  '--delete filters a pipe': ['t -cf - empty link | t --delete -f - empty | t -tf -', 'link\n'],
  '-a goes by the suffix': [
    't -caf a.tgz empty; t -caf a.tar empty; gzip -t a.tgz && ! gzip -tq a.tar && echo right',
    'right\n',
  ],
  '-I passes on what its program says': ["t -cf a.gz -I 'echo said >&2; gzip' empty 2>&1", 'said\n'],
  '--backup keeps an old archive': ['t -cf a.tar empty; t --backup=t -cf a.tar link; t -tf a.tar.~1~', 'empty\n'],
  '--one-top-level is named after the archive': [
    't -czf v1.tar.gz empty; t -xf v1.tar.gz --one-top-level; ls v1',
    'empty\n',
  ],
  '-h keeps a link to a folder in a restore': [
    'mkdir -p s/d real; touch s/d/f; ln -s real d; t -cf a.tar -C s d; t -xhf a.tar; ls real',
    'f\n',
  ],
  'the command line beats TAR_OPTIONS': [
    `export TAR_OPTIONS="-j -W --exclude='file 1'"; t -czf a.tgz docs; gzip -t a.tgz; t -tf a.tgz | grep -c 'file [13]'`,
    '1\n',
  ],
  'a name in TAR_OPTIONS is refused': [
    'TAR_OPTIONS=docs t -cf a.tar empty 2>&1 || echo $?',
    'tapewire: in TAR_OPTIONS: "docs" is no option; give names on the command line\n2\n',
  ],
  'checkpoints count the records of a compressed archive in a pipe': [
    't -czf - big.bin --checkpoint=.7 --index-file=dots | t -tf - --checkpoint=7 --checkpoint-action=dot; cat dots',
    'big.bin\n......',
  ],
  'totals count the archive, not what it is compressed to': [
    `head -c 99999 /dev/zero >z; { t -czf a.tgz z --totals; t -xOf a.tgz --totals >/dev/null; } 2>&1 | cut -d' ' -f3,4`,
    'written: 102400\nread: 102400\n',
  ],
  'a checkpoint can print the totals, and sleep': [
    `t -cf a.tar big.bin --checkpoint=21 --checkpoint-action={sleep=0,totals,'echo=%u %s %{a,b}T'} 2>&1 | cut -d'(' -f1`,
    'Total bytes written: 215040 \ntapewire: 21 write b: 215040 \n',
  ],
  'the status of --to-command counts, unless it is to be ignored': [
    `t -cf a.tar big.bin; t -xf a.tar --to-command=false || echo $?; t -xf a.tar --to-command=false --ignore-command-error`,
    '2\n',
  ],
  '--to-command gets any name exactly, as text': [
    `touch $'\\xff$(ls)'; t -cf a.tar $'\\xff$(ls)'; t -xf a.tar --to-command='printf %s "$TAR_FILENAME" | od -An -tx1'`,
    ' ff 24 28 6c 73 29\n',
  ],
  'a full disk under --index-file fails the command': [
    't -cvf a.tar --index-file=/dev/full empty || echo $?; t -tf a.tar',
    '2\nempty\n',
  ],
  '--volno-file is written after a failure too': ['t -cML100 -f v1 -f v2 --volno-file=n big.bin || cat n', '2\n'],
  'a standard stream can hold the first volume': [
    't -cML150 -f - -f v2 big.bin >v1; t -xMOf - -f v2 <v1 | cmp - big.bin && echo same',
    'same\n',
  ],
  'a standard stream is not written to again': [
    't -cML150 -f - -F true big.bin >v1 || echo $?; ls -- - || echo none',
    '2\nnone\n',
  ],
  'nothing is removed if standard output is closed': ['t -cf - --remove-files empty >&- || ls empty', 'empty\n'],
  'nothing is removed if standard output is a pipe': [
    't -cf - --remove-files empty | wc -c || echo $?; ls empty',
    '0\n2\nempty\n',
  ],
  'the index is private': ['umask 022; t -cvf a.tar --index-file=log empty; stat -c %a log', '600\n'],
  'a set can be listed from its second volume': [
    't -cML100 -f v1 -f v2 -f v3 big.bin empty; t -tM -f v2 -f v3',
    'big.bin\nempty\n',
  ],
  'standard output in the tree is neither stored nor removed': [
    't -cf - --remove-files docs >docs/a.tar; t -tf docs/a.tar | grep -c a.tar; ls docs',
    '0\na.tar\n',
  ],
};

for (const [title, [script, stdout]] of Object.entries(SCRIPTS)) {
  testWith('gzip')(title, async (t) => {
    t.like(await inTree(script), { status: 0, stdout });
  });
}

test.serial('the prompt for a volume gives help, and a shell unless that is restricted', async (t) => {
  const cwd = plainTree(1);
  writeFileSync(join(cwd, 'shell'), '#!/bin/sh\necho shell\n', { mode: 0o755 });
  const input = '?\n!\nn v2\n';
  const { status, stdout, stderr } = await inTree('SHELL=./shell t -cML150 -f v1 big.bin', { cwd, input });
  t.like({ status, stdout }, { status: 0, stdout: 'shell\n' });
  t.regex(stderr, /q +give up.*! +start a shell/s);
  t.like(await inTree('SHELL=./shell t -cML150 -f w1 --restrict big.bin', { cwd, input: '!\nn w2\n' }), {
    status: 0,
    stdout: '',
  });
});

test.serial('--totals=SIGNAL prints the totals on that signal, and the work goes on', async (t) => {
  const cwd = plainTree(1);
  const tar = start(TAPEWIRE, ['tar', '-cwf', 'a.tar', '--totals=SIGINT', 'empty'], { cwd, input: null });
  await tar.waitFor(/add ‘empty’/);
  tar.child.kill('SIGUSR1');
  tar.child.kill('SIGINT');
  await tar.waitFor(/Total bytes written: 0/);
  tar.child.stdin.end('y\n');
  const { status, stderr } = await tar.done;
  t.is(status, 0);
  t.notRegex(stderr, /Debugger/);
});

test.serial('a socket is no reason for status 1 once its warning is turned off', async (t) => {
  const cwd = plainTree(1);
  const socket = createServer().listen(join(cwd, 'docs/socket'));
  t.teardown(() => socket.close());
  t.like(await inTree('t -cf a.tar docs', { cwd }), { status: 1 });
  t.like(await inTree('t -cf a.tar --warning=no-file-ignored docs', { cwd }), { status: 0, stderr: '' });
});

test.serial('a list in UTF-16 without its mark is not taken for one that ends names with NUL', async (t) => {
  const cwd = plainTree(1);
  writeFileSync(join(cwd, 'list'), Buffer.from('empty\r\n', 'utf16le'));
  t.regex((await inTree('t -cf a.tar -T list', { cwd })).stderr, /save it as UTF-8/);
});

test.serial('--delete from a pipe fails if the archive is cut short', async (t) => {
  const { cwd, status } = await inTree('t -cf a.tar empty big.bin; head -c 9000 a.tar | t --delete -f - empty >b.tar');
  t.is(status, 2);
  t.true(readFileSync(join(cwd, 'b.tar')).length < 9000);
});
