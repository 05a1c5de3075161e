// A stream comes back as a file, beside the files of the plan's folders.
import test from 'ava';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { find, restore, verify } from 'tapewire/backup';
import { tempFolder } from '../support/programs.js';
import { DUMP, MODES, streamSite } from '../support/stream-site.js';

const modeOf = (path) => statSync(path).mode & 0o777;

for (const mode of MODES) {
  test.serial(`${mode}: each level stores a stream whole, which is restored as a private file`, async (t) => {
    const site = await streamSite(mode);
    site.plan({ [DUMP]: 'echo level $TAPEWIRE_LEVEL', 'db/other': 'echo other' });
    const full = await site.backUp();
    const second = await site.backUp();
    t.like(second, { level: 1, streams: [DUMP, 'db/other'], missedStreams: [], folders: [site.source] });
    const { status, to, read } = await site.restore();
    t.deepEqual([status, String(read(DUMP))], [0, 'level 1\n']);
    t.deepEqual([modeOf(join(to, 'db')), modeOf(join(to, DUMP))], [0o700, 0o600]);
    await restore(site.planFile, { ...site.options, to, at: full.id, patterns: ['db/*.sql'] });
    t.is(String(read(DUMP)), 'level 0\n');
    const versions = [];
    for await (const { name, run, size, tapes } of find(site.planFile, ['all.sql'])) {
      versions.push([name, run, size, tapes]);
    }
    t.deepEqual(
      versions,
      [full, second].map(({ id }) => [`/${DUMP}`, id, 8, ['P1']]),
    );
    t.is((await verify(site.planFile, site.options)).length, 2);
  });
}

test.serial('patterns and --host choose streams as they choose files', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'echo all', 'db/other': 'echo other', top: 'echo top' });
  await site.ok('backup');
  t.is(await site.ok('restore --list db'), 'db/all.sql\ndb/other\n');
  t.deepEqual(readdirSync((await site.restore('/top')).to), ['top']);
  t.is(String((await site.restore('--host localhost')).read(DUMP)), 'all\n');
  t.false(existsSync(join((await site.restore(site.source)).to, 'db')));
});

test.serial('--delete spares the neighbours of a stream, and a stream inside a stored folder', async (t) => {
  const site = await streamSite('plain');
  const inner = `${site.source}/dumps/inner`;
  site.plan({ [DUMP]: 'echo all', [inner]: 'echo inner' });
  await site.ok('backup');
  const to = tempFolder();
  mkdirSync(join(to, 'db'), { mode: 0o755 });
  writeFileSync(join(to, 'db/neighbour'), '');
  await site.ok(`restore --to ${to}`);
  writeFileSync(join(to, site.source, 'extra'), '');
  await site.ok(`restore --to ${to} --delete`);
  t.deepEqual(readdirSync(join(to, 'db')), ['all.sql', 'neighbour']);
  t.is(modeOf(join(to, 'db')), 0o755);
  t.deepEqual(readdirSync(join(to, site.source)), ['a', 'dumps']);
  t.is(readFileSync(join(to, inner), 'utf8'), 'inner\n');
});

test.serial('a stream whose name clashes with something stored is refused, unless that is excluded', async (t) => {
  const site = await streamSite('plain', { lines: ['exclude = ["*.tmp"]'] });
  writeFileSync(join(site.source, 'old.tmp'), 'excluded');
  for (const name of [`${site.source}/a`, `${site.source}/a/below`, site.cwd]) {
    site.plan({ [name]: 'echo stream' });
    t.regex(
      await site.attempt('backup --dry-run').then(({ stdout }) => stdout),
      /would NOT be stored: its name clashes/,
    );
    const { status, stderr } = await site.attempt('backup');
    t.is(status, 2);
    t.regex(stderr, /NOT stored: its name clashes with/);
  }
  site.plan({ [`${site.source}/old.tmp`]: 'echo stream' });
  await site.ok('backup');
  t.is(String((await site.restore('--delete')).read(`${site.source}/old.tmp`)), 'stream\n');
});

test.serial('an old version of a stream does not displace a folder that has taken its name', async (t) => {
  const site = await streamSite('plain');
  const name = `${site.source}/dump`;
  site.plan({ [name]: 'echo stream' });
  await site.ok('backup');
  mkdirSync(name);
  writeFileSync(join(name, 'file'), 'file');
  await site.attempt('backup');
  const { status, read } = await site.restore('--delete');
  t.deepEqual([status, String(read(`${name}/file`))], [1, 'file']);
});

test.serial("a fallback to an old version of a stream does not bring back that night's folder modes", async (t) => {
  const site = await streamSite('plain');
  chmodSync(site.cwd, 0o755);
  site.plan({ [DUMP]: 'echo good' });
  await site.ok('backup');
  chmodSync(site.cwd, 0o750);
  site.plan({ [DUMP]: 'false' });
  await site.attempt('backup');
  t.is(modeOf((await site.restore()).to + site.cwd), 0o750);
});

test.serial('a pattern that covers a stream which was never stored does not end with 0', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [DUMP]: 'echo all', 'db/other': 'false' });
  await site.attempt('backup');
  const { status, stderr } = await site.restore('db');
  t.is(status, 1);
  t.regex(stderr, /db\/other: this backup could not store it/);
  t.is((await site.restore(DUMP)).status, 0);
  t.is((await site.restore('db/other')).status, 2);
});
