// Each option chooses the same members, and prints the same lines, as in GNU tar.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { run, succeed, TAPEWIRE, tempFile, tempPath } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('tar');

const cwd = plainTree(1);
writeFileSync(join(cwd, 'odd\n\\name'), '');
const nameList = tempFile('names', 'empty\ndocs/deep\n');
const nulList = tempFile('nul', 'docs/file 1\0empty\0');

const CREATING = {
  '-c without -v': 'docs empty link',
  '--exclude': '-v --exclude=deep --exclude=*.bin .',
  '-X': `-v -X ${nameList} .`,
  '-T and --null': `-v -T ${nameList} --null -T ${nulList}`,
  '-vv, -h and -C': '-vv -h -C docs deep -C .. link',
  '--newer and --one-file-system': '-v --newer=2999-01-01 --one-file-system docs',
  '-P': `-vP ${cwd}/empty docs/../empty`,
};

for (const [options, line] of Object.entries(CREATING)) {
  test(`creating with ${options} prints what GNU tar prints`, async (t) => {
    const words = ['-cf', tempPath('a.tar'), ...line.split(' ')];
    const theirs = await succeed('tar', ['--sort=name', ...words], { cwd });
    t.like(await run(TAPEWIRE, ['tar', ...words], { cwd }), { status: 0, stdout: theirs });
  });
}

const ourArchive = oncePerFile(async () => {
  const archive = tempPath('a.tar');
  await succeed(TAPEWIRE, ['tar', '-cf', archive, 'docs', 'empty', 'link'], { cwd });
  return archive;
});

const READING = [
  '-tv --numeric-owner',
  '-t --wildcards */file?[12] empty',
  '-t docs/deep/',
  '-xO --exclude=deep docs',
  '-d',
];

for (const line of READING) {
  test(`"tar ${line}" prints what GNU tar prints`, async (t) => {
    const words = ['-f', await ourArchive(), ...line.split(' ')];
    const theirs = await succeed('tar', words, { cwd });
    t.like(await run(TAPEWIRE, ['tar', ...words], { cwd }), { status: 0, stdout: theirs });
  });
}

test('--show-snapshot-field-ranges prints the ranges that GNU tar prints', async (t) => {
  const rangesIn = ({ stdout }) => stdout.match(/\w+ +=> \[ -?\d.*/g);
  const ours = await run(TAPEWIRE, ['tar', '--show-snapshot-field-ranges']);
  const theirs = await run('tar', ['--show-snapshot-field-ranges']);
  t.deepEqual(rangesIn(ours), rangesIn(theirs));
});
