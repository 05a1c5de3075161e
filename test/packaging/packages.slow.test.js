// What `npm run package` builds. These tests need the npm registry.
import { copyFileSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NO_ENGINE, withEngine } from '../support/engine.js';
import { trustExtraCertificates } from '../support/folders.js';
import { glibcSymbolsOf, isNewerThanNodeNeeds } from '../support/glibc.js';
import { blocksOf, firstExampleOf } from '../support/manual.js';
import { missing, testUnless } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { bash, ROOT, run, shellScript, succeed, tempFolder, tempPath } from '../support/programs.js';

trustExtraCertificates();

const PACKAGE = join(ROOT, 'dist/packaging/main.js');
const ROUND_TRIP = join(ROOT, 'test/packaging/round-trip.sh');
const reasonToSkip = process.arch === 'x64' ? missing('npm', 'tar', 'dpkg-deb', 'objdump') : 'needs x86-64';
const test = testUnless(reasonToSkip);

const packageFolder = oncePerFile(async () => {
  const folder = tempFolder();
  // With a strict umask, as some administrators have.
  await bash(`umask 077; ${process.execPath} ${PACKAGE} --cpu x64 --to ${folder}`);
  return folder;
});

const unpackedTarball = oncePerFile(async () => {
  const folder = tempPath("it's here");
  mkdirSync(folder);
  await bash(`tar -xzf ${await packageFolder()}/*.tar.gz --strip-components=1`, { cwd: folder });
  return folder;
});

test('the tarball works from any folder and through links, and leaves another Node alone', async (t) => {
  const links = tempFolder();
  const bin = join(await unpackedTarball(), 'bin');
  for (const program of readdirSync(bin)) symlinkSync(join(bin, program), join(links, program));
  symlinkSync(shellScript('exit 99'), join(links, 'node'));
  const env = { PATH: `${links}:${process.env.PATH}`, NODE_EXTRA_CA_CERTS: '' };
  t.regex(await succeed('bash', [ROUND_TRIP], { cwd: tempFolder(), env }), /^passed: the S3 client$/m);
});

test('no program or library in it needs a newer glibc than Node does', async (t) => {
  const cwd = await unpackedTarball();
  const found = await bash("find lib -type f '(' -name node -o -name '*.node' ')' ! -path '*musl*'", { cwd });
  const binaries = found.trim().split('\n');
  t.is(binaries.length, 4);
  for (const binary of binaries) {
    const symbols = await glibcSymbolsOf(join(cwd, binary));
    t.true(symbols.length > 0);
    t.deepEqual(
      symbols.filter(({ minor }) => isNewerThanNodeNeeds(minor)),
      [],
    );
  }
});

test('a mistyped option is refused before anything is built', async (t) => {
  const { status, stderr } = await run(process.execPath, [PACKAGE, '--cpu', 'amd64']);
  t.is(status, 1);
  t.regex(stderr, /^package: "amd64" is not one of x64, arm64; usage: .*\n$/);
});

testUnless(reasonToSkip ?? NO_ENGINE)('the .deb works in a container with no Node, as the manual says', async (t) => {
  const given = await packageFolder();
  const [, chooseRmt, installTarball, , listTapes] = blocksOf('docs/install.md', 'sh');
  const examples = {
    'install-deb.sh': firstExampleOf('docs/install.md'),
    'choose-rmt.sh': chooseRmt,
    'install-tarball.sh': installTarball,
    'list-tapes.sh': listTapes,
  };
  for (const [name, script] of Object.entries(examples)) writeFileSync(join(given, name), script);
  for (const name of ['round-trip.sh', 'deb-scenario.sh']) {
    copyFileSync(join(ROOT, 'test/packaging', name), join(given, name));
  }
  await bash(`chmod -R a+rX ${given}`);
  const image = '"${BASE_IMAGE:-debian:12}"';
  const command = `docker run --rm --network none -v ${given}:/given:ro ${image} bash /given/deb-scenario.sh`;
  const output = await withEngine(['sh', '-c', command]);
  t.regex(output, /^the tape matches$/m);
  t.regex(output, /^passed: the tarball restores/m);
});
