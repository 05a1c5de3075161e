// Which Nodes `npm run package` takes. Small programs that are linked as Nodes are stand in for them.
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dependsOf } from '../../dist/packaging/depends.js';
import { endOfLifeWarning } from '../../dist/packaging/runtime/releases.js';
import { takeRuntime } from '../../dist/packaging/runtime/runtime.js';
import { missing, testUnless } from '../support/needs.js';
import { bash, ROOT, run, succeed, tempFile, tempFolder } from '../support/programs.js';

const test = testUnless(process.arch === 'x64' ? missing('cc', 'readelf', 'tar', 'xz') : 'needs x86-64');
const PACKAGE = join(ROOT, 'dist/packaging/main.js');
const ELF_MACHINE_AT = 18;
const OWN_LIB = "-Llib -l:libown.so.1 '-Wl,-rpath,$ORIGIN/../lib'";

/** Returns a prefix. Its program prints the setting that its library has, if it is linked with that. */
async function standIn({ version = '24.1.0', flags = '', libraryFlags = '', settings = '/etc/ssl', machine } = {}) {
  const prefix = join(tempFolder(), 'node-release');
  for (const folder of ['bin', 'lib']) mkdirSync(join(prefix, folder), { recursive: true });
  const setting = `char setting[300] = "OPENSSLDIR: \\"${settings.replace('PREFIX', prefix)}\\"";`;
  const own = flags.includes('libown') ? 'extern char setting[];' : setting;
  const program = `int puts(const char *); ${own} char name[] = "node.js/v${version}"; int main() { puts(setting); }`;
  writeFileSync(join(prefix, 'own.c'), setting);
  writeFileSync(join(prefix, 'node.c'), program);
  writeFileSync(join(prefix, 'LICENSE'), 'Node.js is licensed thus');
  await bash(`cc -shared -fPIC -o lib/libown.so.1 own.c ${libraryFlags}; cc -o bin/node node.c ${flags}`, {
    cwd: prefix,
  });
  if (machine) {
    const content = readFileSync(join(prefix, 'bin/node'));
    content.writeUInt16LE(machine, ELF_MACHINE_AT);
    writeFileSync(join(prefix, 'bin/node'), content);
  }
  return prefix;
}

/** Returns the folder that stands for conda's cache. */
function describeAsConda(prefix) {
  const cache = tempFolder();
  mkdirSync(join(prefix, 'conda-meta'));
  for (const [name, file] of Object.entries({ nodejs: 'bin/node', own: 'lib/libown.so.1' })) {
    mkdirSync(join(cache, name, 'info/licenses'), { recursive: true });
    writeFileSync(join(cache, name, 'info/licenses/COPYING'), name);
    const paths = [{ _path: file, sha256: 'own', sha256_in_prefix: name === 'own' ? 'changed' : 'own' }];
    const record = { name, version: '1', license: 'MIT', files: [file], paths_data: { paths } };
    const text = JSON.stringify({ ...record, extracted_package_dir: join(cache, name) });
    writeFileSync(join(prefix, `conda-meta/${name}.json`), text);
  }
  return cache;
}

const take = (path) => takeRuntime(path, tempFolder());

test('a Node for arm64 is taken unchanged from a tarball, a folder or its program', async (t) => {
  const prefix = await standIn({ machine: 183, flags: '-Wl,--dynamic-linker=/lib/ld-linux-aarch64.so.1' });
  const folder = tempFolder();
  await bash(`for end in xz gz; do tar -caf ${folder}/node.tar.$end -C ${prefix}/.. node-release; done`);
  for (const given of [`${folder}/node.tar.xz`, `${folder}/node.tar.gz`, prefix, `${prefix}/bin/node`]) {
    const runtime = take(given);
    t.like(runtime, { processor: 'arm64', version: '24.1.0' });
    t.deepEqual(readFileSync(join(runtime.path, 'bin/node')), readFileSync(join(prefix, 'bin/node')));
    t.is(readFileSync(runtime.licences[0].files[0], 'utf8'), 'Node.js is licensed thus');
  }
});

test("conda's Node works without its prefix, reads settings from /etc, and has its libraries' licences", async (t) => {
  const prefix = await standIn({ flags: OWN_LIB, settings: 'PREFIX/ssl' });
  describeAsConda(prefix);
  const { path, licences } = take(prefix);
  rmSync(prefix, { recursive: true });
  t.is(await succeed(join(path, 'bin/node'), []), 'OPENSSLDIR: "/etc/ssl"\n');
  t.deepEqual(
    licences.map(({ files }) => readFileSync(files[0], 'utf8')),
    ['nodejs', 'own'],
  );
});

test("conda's Node is refused when its licences are gone from the cache", async (t) => {
  const prefix = await standIn({ flags: OWN_LIB });
  rmSync(join(describeAsConda(prefix), 'own'), { recursive: true });
  t.throws(() => take(prefix), { message: /the licence of own is no longer in conda's cache/ });
});

for (const [title, options, message] of [
  ['that is too old', { version: '22.11.0' }, /this is Node 22\.11\.0, and Tapewire needs \^20/],
  ['with no version', { version: 'x', flags: '-Llib -l:libown.so.1' }, /this is not a Node program/],
  ['for another processor', { machine: 21 }, /is for PowerPC64/],
  ['for musl', { flags: '-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1' }, /is for musl/],
  ['for FreeBSD', { flags: '-Wl,--dynamic-linker=/libexec/ld-elf.so.1' }, /not that of Linux with glibc/],
  ["with its system's libraries", { flags: '-Llib -l:libown.so.1' }, /takes libown\.so\.1 from its system/],
  ['that searches a fixed folder', { flags: '-Wl,-rpath,/tmp/lib' }, /from "\/tmp\/lib", which is outside/],
  ['that searches above itself', { flags: "'-Wl,-rpath,$ORIGIN/../../x'" }, /which is outside/],
  ['whose library searches outside', { flags: OWN_LIB, libraryFlags: '-Wl,-rpath,lib' }, /^libown.* is outside/],
  ['with a library of unknown origin', { flags: OWN_LIB }, /the licence of libown\.so\.1 is not known/],
  ['with settings in /tmp', { settings: '/tmp/ssl' }, /OpenSSL's settings from \/tmp\/ssl/],
]) {
  test(`a Node ${title} is refused`, async (t) => {
    const prefix = await standIn(options);
    t.throws(() => take(prefix), { message });
  });
}

test('a Node that is cut short is refused', async (t) => {
  const program = join(await standIn(), 'bin/node');
  truncateSync(program, statSync(program).size - 1);
  t.throws(() => take(program), { message: /^node is cut short/ });
});

test('a Node without its licence is refused', async (t) => {
  const prefix = await standIn();
  rmSync(join(prefix, 'LICENSE'));
  t.throws(() => take(prefix), { message: /LICENSE is not in the folder/ });
});

test('a wrong file gets one line that names it and the cause, and leaves nothing behind', async (t) => {
  for (const [node, cause] of [
    [tempFile('page.tar.xz', '<html>'), 'this is not a Node program;'],
    [tempFile('node.exe', 'MZ..'), 'this is not a Node for Linux;'],
    [tempFolder(), 'there is no bin/node in it;'],
    [join(tempFolder(), 'absent'), 'no such file or directory'],
  ]) {
    const folder = tempFolder();
    const { status, stderr } = await run(process.execPath, [PACKAGE, '--node', node, '--format=tar', '--to', folder]);
    t.is(status, 2);
    t.true(stderr.startsWith(`package: ${node}: ${cause}`), stderr);
    t.is(stderr.split('\n').length, 2);
    t.deepEqual(readdirSync(folder), []);
  }
});

test('a mistyped option is refused before anything is built', async (t) => {
  const { status, stderr } = await run(process.execPath, [PACKAGE, '--format', 'rpm']);
  t.is(status, 1);
  t.regex(stderr, /^package: "rpm" is not one of tar, deb; usage: .*\n$/);
});

test('a Node gets a warning from the day after its end of life, or if that day is not known', (t) => {
  t.is(endOfLifeWarning('24.16.0', new Date('2028-04-30T23:00Z')), undefined);
  t.regex(endOfLifeWarning('24.16.0', new Date('2028-05-01T01:00Z')), /end of life on 2028-04-30/);
  t.regex(endOfLifeWarning('99.0.0', new Date()), /is not known/);
});

test('Depends has the versions that a program needs, and leaves out a library that is packed', async (t) => {
  const cwd = tempFolder();
  await bash(
    `echo 'int a() { return 0; }' >a.c; echo 'int a(); int main() { return a(); }' >main.c
    echo 'GLIBCXX_3.4.30 { a; };' >versions
    cc -shared -o libstdc++.so.6 a.c -Wl,--version-script=versions; cc -o node main.c -L. -l:libstdc++.so.6`,
    { cwd },
  );
  t.regex(dependsOf([`${cwd}/node`]), /^libc6 \(>= 2\.\d+\), libstdc\+\+6 \(>= 12\), libzstd1, passwd$/);
  t.regex(dependsOf([`${cwd}/node`, `${cwd}/libstdc++.so.6`]), /^libc6 \(>= 2\.\d+\), libzstd1, passwd$/);
});
