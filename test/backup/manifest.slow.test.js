// A manifest is judged by the programs that it is written for, in the tree that a restore has made.
import { existsSync, linkSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp, manifest, restore } from 'tapewire/backup';
import { localSite } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { otherHosts } from '../support/other-hosts.js';
import { bash, ROOT, run, succeed, TAPEWIRE, tapewireWith, tempFolder } from '../support/programs.js';
import { streamTables } from '../support/stream-site.js';

const test = testWith('xxhsum', 'sha256sum', 'xmllint', 'tar');
const SHA256 = 'checksum = "sha256"';
const NOT_UTF8 = Buffer.from('caf\xe9', 'latin1');

const put = (folder, name, content = name) =>
  writeFileSync(Buffer.concat([`${folder}/`, name].map(Buffer.from)), content);
const lastPart = (path) => path.slice(path.lastIndexOf('/') + 1);

async function listOf({ planFile }, options) {
  const pieces = [];
  const problems = [];
  const onProblem = ({ name, reason, severity }) => problems.push(`${severity} ${lastPart(name)}: ${reason}`);
  let error;
  try {
    for await (const piece of manifest(planFile, { ...options, onProblem })) pieces.push(piece);
  } catch (thrown) {
    error = thrown;
  }
  const bytes = Buffer.concat(pieces);
  return { bytes, names: String(bytes).split('\n').slice(0, -1).map(lastPart), problems, error };
}

async function restored({ planFile }, options) {
  const to = tempFolder();
  await restore(planFile, { to, ...options });
  return to;
}

/** Checks that the checker accepts the list, and that the list has one line for each regular file. */
async function assertCovers(t, checker, list, cwd) {
  const { status, stdout, stderr } = await run(checker, ['-c', '--strict'], { cwd, input: list });
  t.is(status, 0, stdout + stderr);
  const files = await succeed('find', ['-type', 'f', '-printf', 'x'], { cwd });
  const lines = String(list).split('\n').slice(0, -1);
  t.deepEqual([lines.length, new Set(lines).size], [files.length, files.length]);
}

const xpath = (xml, path) => succeed('xmllint', ['--xpath', path, '-'], { input: xml });
const element = (name) => `*[local-name()="${name}" and namespace-uri()="urn:ASC:MHL:v2.0"]`;

test('the lists cover a chain of levels, with hard links, streams, single files and another host', async (t) => {
  const site = localSite();
  const { cwd, source } = site;
  const streams = streamTables({ 'db/all.sql': 'echo dump', stdin: 'echo in', '-': 'echo dash' });
  site.planFolders(['src', 'src/inner', `db1:${cwd}/far`], [SHA256, 'files = ["../one", "../src/a"]', ...streams]);
  await bash(
    `mkdir far src/inner; echo far >far/f; ln far/f far/g; echo one >one; cd src; echo deep >inner/d; : >empty
    echo old >changed; echo old >removed; echo linked >h1; ln h1 h2; ln h1 h3; ln -s a link; mkfifo fifo
    truncate -s 2M sparse; echo end >>sparse`,
    { cwd },
  );
  const { ok } = tapewireWith({ cwd, env: { ...site.env, TAPEWIRE_SSH: otherHosts().ssh } });
  await ok('backup --level 0');
  const [first] = readdirSync(join(cwd, 'catalog')).filter((name) => /^\d/.test(name));
  put(source, 'changed', 'new');
  rmSync(join(source, 'removed'));
  linkSync(join(source, 'changed'), join(source, 'inner/also'));
  await ok('backup --level 1');
  rmSync(join(cwd, 'one'));
  const latest = await restored(site);
  t.true(existsSync(join(latest, `db1:${cwd}/far/g`)));
  await assertCovers(t, 'xxhsum', await ok('manifest'), latest);
  await assertCovers(t, 'sha256sum', await ok('manifest --format sha256sum'), latest);
  await assertCovers(t, 'xxhsum', await ok(`manifest --at ${first}`), await restored(site, { at: first }));
});

test('a folder behind a link is listed where the restore puts it, and once', async (t) => {
  const site = localSite();
  const { cwd, source } = site;
  for (const folder of ['src/v1/up', 'elsewhere/up']) {
    mkdirSync(join(cwd, folder), { recursive: true });
    put(join(cwd, folder), 'photo', folder);
  }
  symlinkSync('v1', join(source, 'current'));
  symlinkSync(join(cwd, 'elsewhere'), join(source, 'away'));
  symlinkSync('elsewhere', join(cwd, 'unstored'));
  site.planFolders(['src/current/up', 'src', 'src/away/up', 'unstored/up']);
  await backUp(site.planFile);
  const { bytes } = await listOf(site);
  const paths = ['elsewhere/up/photo', 'src/a', 'src/v1/up/photo', 'unstored/up/photo'];
  t.deepEqual(
    String(bytes).match(/(?<= {2}).*/g),
    paths.map((path) => join(cwd, path).slice(1)),
  );
  await assertCovers(t, 'xxhsum', bytes, await restored(site));
});

test('the checkers find files with awkward names, and notice a change in each', async (t) => {
  const site = localSite([SHA256]);
  const names = ['back\\slash', 'back\\n', 'return\r', ' blanks ', '*star', 'ü😀', '\x1b[2J', NOT_UTF8];
  for (const name of names) put(site.source, name);
  await backUp(site.planFile);
  const tree = await restored(site);
  const lists = {};
  for (const format of ['xxhsum', 'sha256sum']) {
    lists[format] = (await site.attempt(`manifest --format ${format}`)).bytes;
    await assertCovers(t, format, lists[format], tree);
  }
  for (const name of names) put(tree + site.source, name, 'other');
  for (const [checker, input] of Object.entries(lists)) {
    const { stdout } = await run(checker, ['-c'], { cwd: tree, input });
    t.is(stdout.match(/: FAILED$/gm).length, names.length);
  }
});

test('a name with a newline is escaped, and for xxhsum it is named, since old ones pass over it', async (t) => {
  const site = localSite([SHA256]);
  put(site.source, 'two\nlines\\');
  await backUp(site.planFile);
  await assertCovers(t, 'sha256sum', await site.ok('manifest --format sha256sum'), await restored(site));
  const { status, stdout, stderr } = await site.attempt('manifest');
  const [sum] = (await succeed('xxhsum', [], { input: 'two\nlines\\' })).split(' ');
  t.is(status, 1);
  t.is(stdout.split('\n')[1], `\\${sum}  ${site.source.slice(1)}/two\\nlines\\\\`);
  t.regex(stderr, /two\\nlines\\: listed, but .* xxhsum before 0\.8\.2/);
});

test('an XML parser reads the exact names from an MHL, and those that XML cannot carry are named', async (t) => {
  const site = localSite();
  const name = 'b <&> "]]>\r\n\t ü😀 ';
  for (const each of [name, 'bell\x07', NOT_UTF8]) put(site.source, each);
  await backUp(site.planFile);
  const { bytes, problems, error } = await listOf(site, { format: 'mhl' });
  const hash = `/${element('hashlist')}[@version="2.0"]/${element('hashes')}/${element('hash')}`;
  const path = `${hash}[2]/${element('path')}`;
  const [sum] = (await succeed('xxhsum', [], { input: name })).split(' ');
  t.is(
    await xpath(bytes, `concat(count(${hash}), "|", ${path}, "|", ${path}/@size, "|", ${hash}[2]/${element('xxh64')})`),
    `2|${site.source.slice(1)}/${name}|${Buffer.byteLength(name)}|${sum}\n`,
  );
  const reason = 'not listed: XML cannot carry its name; rename it, or choose another format';
  t.deepEqual(problems, [`failed bell\x07: ${reason}`, `failed caf\udce9: ${reason}`]);
  t.is(error.code, 'ERR_INCOMPLETE');
});

test('the MHL of a backup without files has no empty list, which its schema forbids', async (t) => {
  const site = localSite();
  rmSync(join(site.source, 'a'));
  await backUp(site.planFile);
  t.is(await xpath((await listOf(site, { format: 'mhl' })).bytes, `count(//${element('hashes')})`), '0\n');
});

test('SHA-256 is refused while a file comes from a level without it', async (t) => {
  const site = localSite();
  const { id } = await backUp(site.planFile);
  site.savePlan([SHA256]);
  put(site.source, '0');
  await backUp(site.planFile, { level: 1 });
  const { status, stdout, stderr } = await site.attempt('manifest --format sha256sum');
  t.deepEqual([status, stdout], [2, '']);
  t.regex(stderr, new RegExp(`${id} has no SHA-256 of its files, such as .*/src/a; .*make a level 0`));
  put(site.source, 'a', 'stored again');
  await backUp(site.planFile, { level: 1 });
  t.like(await listOf(site, { format: 'sha256sum' }), { names: ['0', 'a'], error: undefined });
});

test('a file without a checksum is named and gives status 2, and a missed one gives 1', async (t) => {
  const site = localSite(['files = ["../absent"]']);
  await site.attempt('backup');
  const missed = await site.attempt('manifest');
  t.is(missed.status, 1);
  t.regex(missed.stderr, /absent: this backup could not store it/);
  site.savePlan([]);
  await bash('echo x >hollow; truncate -s 1T hollow; ln hollow twin', { cwd: site.source });
  await backUp(site.planFile);
  const { status, stdout, stderr } = await site.attempt('manifest');
  t.is(status, 2);
  t.regex(stdout, /^[0-9a-f]{16} {2}.*\/src\/a\n$/);
  t.deepEqual(stderr.match(/\w+(?=: not listed: it is a sparse file)/g), ['hollow', 'twin']);
});

test('the files of a level that the catalog has lost are named', async (t) => {
  const site = localSite();
  const { id } = await backUp(site.planFile);
  put(site.source, 'b');
  await backUp(site.planFile, { level: 1 });
  rmSync(join(site.cwd, 'catalog', id), { recursive: true });
  const { names, problems } = await listOf(site);
  t.deepEqual(names, ['b']);
  t.regex(problems.join('\n'), /^failed a: .*lower level, which the catalog no longer has$/);
});

test('each folder of an older format is named as not listed', async (t) => {
  const cwd = tempFolder();
  await succeed('tar', ['-xf', join(ROOT, 'test/data/format-2.tar.gz'), 'catalog-link'], { cwd });
  put(cwd, 'plan.toml', 'tape = "t.tap"\ncatalog = "catalog-link"');
  const { names, problems } = await listOf({ planFile: join(cwd, 'plan.toml') });
  t.deepEqual(names, []);
  t.deepEqual(
    [...new Set(problems.map((line) => /^failed (\w+): .*older format/.exec(line)?.[1]))],
    ['uploads', 'site'],
  );
});

test('a bad format, an empty catalog and a full disk are errors', async (t) => {
  const site = localSite();
  t.regex((await site.attempt('manifest --format md5')).stderr, /--format takes one of xxhsum, sha256sum, mhl/);
  t.is((await listOf(site, { format: 'md5' })).error.code, 'ERR_USAGE');
  t.regex((await listOf(site)).error.message, /there is no backup in/);
  await backUp(site.planFile);
  const { status, stderr } = await site.script(`${TAPEWIRE} manifest >/dev/full`);
  t.is(status, 2);
  t.regex(stderr, /cannot write to standard output: no space left/);
});
