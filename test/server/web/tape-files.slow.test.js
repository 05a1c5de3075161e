import test from 'ava';
import { readdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { backupSite } from '../../support/backup-site.js';
import { filesOn, MARK, record, word } from '../../support/images.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { run } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';
import { askApi, stockSession } from '../../support/web-api.js';

const NARROW_TOKEN = 'n'.repeat(32);
const sharedServer = oncePerFile((t) =>
  serveInProcess(t, { users: [{ name: 'web1', token: NARROW_TOKEN, right: 'write', devices: ['/dev/rmt0'] }] }),
);

const tapeFile = (records) => Buffer.concat([...records.map((data) => record(data)), MARK]);
const statesOf = ({ files }) => files.map(({ state }) => state);

async function listImage(name, parts, query = '') {
  const server = await sharedServer();
  writeFileSync(server.image(name), Buffer.concat(parts));
  return askApi(server, `files?tape=${name}${query}`);
}

test.serial("a backup's files have their labels and date, and one without its seal is not whole", async (t) => {
  const { server, ok } = await backupSite(t);
  const before = new Date().toISOString();
  await ok('backup');
  const { files } = await askApi(server, 'files?tape=tape0');
  t.like(files, [
    { kind: 'backup', state: 'whole' },
    { kind: 'backup', state: 'whole' },
  ]);
  t.regex(files[0].label, / L0 1\/1 Volume 1$/);
  t.true(files[0].date >= before && files[0].date <= new Date().toISOString());

  const [archive] = filesOn(server.image());
  const padded = [...archive.slice(0, 2), Buffer.alloc(1024)];
  t.deepEqual(statesOf(await listImage('cut', [tapeFile(padded)])), ['no end']);
});

const PROGRAMS = {
  'GNU tar': ['tar', ['--format=gnu', '--label=weekly', '-cf-', '.'], { kind: 'tar', label: 'weekly' }],
  'a pax archive': ['tar', ['--format=pax', '--label=weekly', '-cf-', '.'], { kind: 'tar', label: 'weekly' }],
  cpio: ['cpio', ['-o', '-Hnewc'], { kind: 'cpio' }],
};

for (const [title, [program, words, content]] of Object.entries(PROGRAMS)) {
  testWith(program)(`the end of ${title} tells a whole file from a cut one`, async (t) => {
    const { bytes } = await run(program, words, { cwd: plainTree(1), input: 'big.bin\n' });
    const records = Array.from({ length: bytes.length / 512 / 4 }, (_, i) => bytes.subarray(i * 2048, i * 2048 + 2048));
    const rest = bytes.subarray(records.length * 2048);
    const whole = rest.length > 0 ? [...records, rest] : records;
    const { files } = await listImage(program + words.length, [tapeFile(whole), tapeFile(records.slice(0, 50))]);
    t.like(files, [
      { ...content, state: 'whole', bytes: bytes.length },
      { ...content, state: 'no end' },
    ]);
  });
}

test.serial('a dump has its label and date, and is whole only with its last block', async (t) => {
  const header = (type) => {
    const block = Buffer.alloc(1024);
    Buffer.concat([word(type), word(1_700_000_000)]).copy(block);
    block.writeUInt32LE(60012, 24);
    block.write('home', 676);
    return block;
  };
  const { files } = await listImage('dumps', [tapeFile([header(1), header(5)]), tapeFile([header(1), header(2)])]);
  t.like(files, [
    { kind: 'dump', label: 'home', date: '2023-11-14T22:13:20.000Z', state: 'whole' },
    { state: 'no end' },
  ]);
});

test.serial('damage, unknown data and a missing filemark are each told apart', async (t) => {
  const broken = record('second');
  broken[0] ^= 1;
  const parts = [tapeFile(['one']), record('first'), broken, tapeFile(['third', 'fourth']), record('open')];
  t.deepEqual(statesOf(await listImage('mixed', parts)), ['closed', 'damaged', 'no filemark']);
});

test.serial('a long tape is listed from its end, twenty files at a time', async (t) => {
  const parts = Array.from({ length: 250 }, (_, i) => tapeFile(['x'.repeat(i + 1)]));
  const last = await listImage('long', parts);
  t.like(last, { fileCount: 250, files: { 0: { number: 230, bytes: 231 }, 19: { number: 249 } } });
  t.is((await listImage('long', parts, '&before=10')).files.length, 10);
});

test.serial('a list of files leaves a running write and the data folder as they are', async (t) => {
  const server = await serveInProcess(t);
  await askApi(server, 'status');
  const writer = await stockSession(server, 'O/dev/nrmt0\n1\n', 'W3\none', 'I5\n1\n', 'W3\ntwo');
  const sideFiles = () => readdirSync(dirname(server.image()));
  const before = sideFiles();
  t.deepEqual(statesOf(await askApi(server, 'files?tape=tape0')), ['closed', 'writing']);
  t.deepEqual(sideFiles(), before);
  t.deepEqual([await writer.ask('W5\nthree'), await writer.ask('C\n')], [{ ok: 5 }, { ok: 0 }]);
  t.like((await askApi(server, 'files?tape=tape0')).files, [{ bytes: 3 }, { bytes: 8, state: 'closed' }]);
});

test.serial('a user with only some of the exports learns of no files and no transfers', async (t) => {
  for (const path of ['files?tape=tape0', 'files?tape=missing', 'status']) {
    t.like(await askApi(await sharedServer(), path, { token: NARROW_TOKEN }), { status: 403, code: 'EACCES' });
  }
});

test.serial('a list of files is refused for what is no tape, or no number', async (t) => {
  const statusFor = async (query) => (await askApi(await sharedServer(), `files?${query}`)).status;
  const queries = ['tape=missing', 'tape=../token', 'tape=tape0&before=x', ''];
  t.deepEqual(await Promise.all(queries.map(statusFor)), [404, 404, 400, 400]);
});
