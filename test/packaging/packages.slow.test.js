// What `npm run package` builds. It packs the Node that runs the tests. They need the npm registry.
import { copyFileSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { selfSigned } from '../support/certificate.js';
import { NO_ENGINE, withEngine } from '../support/engine.js';
import { trustExtraCertificates } from '../support/folders.js';
import { glibcSymbolsOf, isNewerThanNodeNeeds } from '../support/glibc.js';
import { blocksOf, firstExampleOf } from '../support/manual.js';
import { missing, testUnless } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { bash, ROOT, run, shellScript, succeed, tempFolder, tempPath } from '../support/programs.js';
import { serve } from '../support/servers.js';

trustExtraCertificates();

const PACKAGE = join(ROOT, 'dist/packaging/main.js');
const ROUND_TRIP = join(ROOT, 'test/packaging/round-trip.sh');
const reasonToSkip = process.arch === 'x64' ? missing('npm', 'tar', 'dpkg-deb', 'objdump', 'readelf') : 'needs x86-64';
const test = testUnless(reasonToSkip);

/** The packed Node starts as it does for users, without the tests' shortcuts. */
const AS_INSTALLED = { NODE_OPTIONS: '', NODE_EXTRA_CA_CERTS: '' };
const NODE = 'lib/tapewire/runtime/bin/node';

const packageFolder = oncePerFile(async () => {
  const folder = tempFolder();
  // With a strict umask, as some administrators have.
  await bash(`umask 077; ${process.execPath} ${PACKAGE} --to ${folder}`);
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
  const env = { PATH: `${links}:${process.env.PATH}`, ...AS_INSTALLED };
  t.regex(await succeed('bash', [ROUND_TRIP], { cwd: tempFolder(), env }), /^passed: the S3 client$/m);
});

test('the .deb depends on the glibc that its programs and libraries need', async (t) => {
  const cwd = await unpackedTarball();
  const found = await bash("find lib -type f '(' -path '*/runtime/*' -o -name '*.node' ')'", { cwd });
  const minorsOf = async (binary) => (await glibcSymbolsOf(join(cwd, binary))).map(({ minor }) => minor);
  const binaries = found.trim().split('\n');
  const modules = binaries.filter((binary) => binary.endsWith('.node'));
  t.is(modules.length, 3);
  t.deepEqual((await Promise.all(modules.map(minorsOf))).flat().filter(isNewerThanNodeNeeds), []);
  const newest = Math.max(...(await Promise.all(binaries.map(minorsOf))).flat());
  const depends = await bash('dpkg-deb --field *.deb Depends', { cwd: await packageFolder() });
  t.true(depends.startsWith(`libc6 (>= 2.${newest}), `), depends);
});

test("the packed Node is the one that ran the build, and loads only its own and the system's libraries", async (t) => {
  const cwd = await unpackedTarball();
  const script = 'JSON.stringify([process.version, process.report.getReport().sharedObjects])';
  const [version, libraries] = JSON.parse(await succeed(join(cwd, NODE), ['-p', script], { env: AS_INSTALLED }));
  t.is(version, process.version);
  t.deepEqual(
    libraries.filter((path) => !path.startsWith(cwd) && !/^(\/usr)?\/lib|^linux-vdso/.test(path)),
    [],
  );
  t.regex(await bash('cat share/doc/tapewire/licences/nodejs/*', { cwd }), /^Node.js is licensed/m);
});

test('no file holds a path of the machine that built it', async (t) => {
  const prefix = dirname(dirname(process.execPath));
  // The manual speaks of /usr and /usr/local, and a checkout may have as plain a name as /work.
  const paths = [await packageFolder(), `${ROOT}/dist/`, ...(prefix.startsWith('/usr') ? [] : [`${prefix}/`])];
  const patterns = paths.flatMap((path) => ['-e', path]);
  t.like(await run('grep', ['-rlF', ...patterns, await unpackedTarball()]), { status: 1, stdout: '' });
});

test('programs that Tapewire starts get no library path from it', async (t) => {
  const words = ['run', '--quiet', shellScript('echo "[$LD_LIBRARY_PATH$LD_PRELOAD$OPENSSL_CONF]"')];
  const env = { ...AS_INSTALLED, LD_LIBRARY_PATH: '', LD_PRELOAD: '', OPENSSL_CONF: '' };
  t.is(await succeed(join(await unpackedTarball(), 'bin/tapewire'), words, { env }), '[]\n');
});

test('every part of the AWS SDK loads, though its copy for bundlers is left out', async (t) => {
  const script = `
    const names = Object.keys(require('./package.json').dependencies).filter((name) => /^@(aws|smithy)/.test(name));
    const entriesOf = (name) => Object.keys(require('./node_modules/' + name + '/package.json').exports ?? { '.': '' })
      .filter((entry) => !entry.includes('.', 1)).map((entry) => name + entry.slice(1));
    Promise.all(names.flatMap(entriesOf).map((entry) => import(entry))).then(({ length }) => console.log(length));`;
  const tree = await unpackedTarball();
  const count = await succeed(join(tree, NODE), ['-e', script], { cwd: join(tree, 'lib/tapewire'), env: AS_INSTALLED });
  t.true(Number(count) > 20);
});

testUnless(reasonToSkip ?? missing('openssl'))('the packed Node trusts a certificate only when told to', async (t) => {
  const { certFile, keyFile } = await selfSigned();
  const { urls, token } = await serve(t, ['--tls-cert', certFile, '--tls-key', keyFile], { listeners: ['tls'] });
  const program = join(await unpackedTarball(), 'bin/tapewire');
  const statusWith = (env) =>
    run(program, ['mt', '-f', `${urls.tls}/dev/rmt0`, 'status'], {
      env: { ...AS_INSTALLED, TAPEWIRE_TOKEN: token, ...env },
    });
  t.regex((await statusWith({})).stderr, /certificate/);
  t.like(await statusWith({ SSL_CERT_FILE: certFile }), { status: 0 });
  t.like(await statusWith({ NODE_EXTRA_CA_CERTS: certFile }), { status: 0 });
});

testUnless(reasonToSkip ?? missing('lintian'))('lintian finds no error and no warning in the .deb', async (t) => {
  const cwd = await packageFolder();
  const { status, stdout } = await run('sh', ['-c', 'lintian --no-cfg --fail-on error,warning *.deb'], { cwd });
  t.is(status, 0, stdout);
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
