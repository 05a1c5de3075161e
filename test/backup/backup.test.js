import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../dist/backup/catalog.js';
import { testWith } from '../support/needs.js';
import { bash, RSH, run, start, succeed, TAPEWIRE, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { exactly, plainTree } from '../support/trees.js';

async function site(t, { extra = '', flags } = {}) {
  const server = await serve(t, flags);
  const [source, home] = [plainTree(1), tempFolder()];
  const env = {
    ...server.env(),
    TAPEWIRE_DATA: server.data,
    PATH: `${join(TAPEWIRE, '..')}:${process.env.PATH}`,
    XDG_CONFIG_HOME: home,
  };
  fs.mkdirSync(join(home, 'tapewire'));
  const planFile = join(home, 'tapewire/backup.toml');
  fs.writeFileSync(planFile, `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\n${extra}`);
  const call = (how) => (line) => how(TAPEWIRE, line.split(' '), { env, cwd: home });
  return {
    server,
    source,
    env,
    planFile,
    catalog: join(home, 'tapewire/catalog'),
    ok: call(succeed),
    attempt: call(run),
    begin: call(start),
  };
}

testWith('tar', 'mt-gnu')('backup and restore from the command line, and with only GNU tar and mt', async (t) => {
  const { source, ok, attempt, env, catalog } = await site(t, {
    extra: 'exclude = ["*.bin"]\non-finish = "echo finished $TAPEWIRE_STATUS"',
  });
  fs.linkSync(join(source, 'docs/file 3'), join(source, 'hard'));
  t.regex(await ok('backup --level 0'), /on tape0 file 0\nbackup .*, level 0, is stored\nfinished 0\n$/);
  fs.rmSync(join(source, 'docs/deep'), { recursive: true });
  fs.writeFileSync(join(source, 'empty'), 'changed');
  await ok('mt -f localhost:/dev/nrmt0 rewind');
  t.regex(await ok('backup --level 1'), /3 members.* on tape0 file 1\n/);
  t.regex(
    fs.readFileSync(join(catalog, 'logs', fs.readdirSync(join(catalog, 'logs')).at(-1)), 'utf8'),
    /level 1.*begins\n.*exit status 0\n$/s,
  );
  fs.rmSync(join(source, 'big.bin'));

  const [ours, theirs, some] = [tempFolder(), tempFolder(), tempFolder()];
  t.regex(
    await ok(`restore --dry-run --to ${ours}`),
    /^Would restore.*\n.*level 0.*tape0 file 0\n.*level 1.*tape0 file 1\n$/,
  );
  t.deepEqual(fs.readdirSync(ours), []);
  t.is(await ok('restore --list */file?[13]'), `${source.slice(1)}/docs/file 1\n${source.slice(1)}/docs/file 3\n`);
  await ok(`restore --to ${ours}`);
  await bash(
    `for n in 0 1; do mt-gnu --rsh-command=${RSH} -f $TAPE asf $n; tar --rsh-command=${RSH} -xG -b 128 -C ${theirs}; done`,
    { env: { ...env, TAPE: 'localhost:/dev/nrmt0' } },
  );
  for (const target of [ours, theirs])
    t.deepEqual(exactly(target + source), exactly(source), target === ours ? 'ours' : 'GNU tar');
  await ok(`restore --to ${some} ${source}/hard`);
  t.deepEqual(fs.readdirSync(some + source), ['hard']);
  t.deepEqual(fs.readFileSync(`${some}${source}/hard`), fs.readFileSync(join(source, 'hard')));

  const mine = `${ours}${source}/empty/mine`;
  fs.rmSync(join(mine, '..'));
  fs.mkdirSync(mine, { recursive: true });
  fs.writeFileSync(`${ours}${source}/extra`, '');
  t.regex((await attempt(`restore --to ${ours}`)).stderr, /another kind has that name/);
  t.true(fs.existsSync(mine) && fs.existsSync(`${ours}${source}/extra`));
  await ok(`restore --to ${ours} --delete`);
  t.deepEqual(exactly(ours + source), exactly(source));
  for (const line of ['restore nothing-like-it', 'restore --at 2001-01-01']) t.is((await attempt(line)).status, 2);
  t.regex(await ok('restore --backups'), /^TIME +LEVEL.*\n.* 0 .*tape0\n.* 1 .*tape0\n$/);
});

test.serial('a changed byte on the tape fails the restore, and keeps the run out of a rebuilt catalog', async (t) => {
  const { server, ok, attempt, catalog } = await site(t);
  await ok('backup --level 0');
  const image = fs.readFileSync(server.image());
  image[30_000] ^= 1;
  fs.writeFileSync(server.image(), image);
  const { status, stderr } = await attempt(`restore --to ${tempFolder()}`);
  t.is(status, 2);
  t.regex(stderr, /checksum of .*tape0 file 0.* is wrong/);
  fs.rmSync(catalog, { recursive: true });
  t.regex(await ok('restore --rebuild-catalog'), /^0 backups were added/);
});

test.serial('a run that is killed does not count, and damages no earlier one', async (t) => {
  const { source, ok, begin, attempt } = await site(t, {
    extra: `on-tape-change = 'echo waiting; exec sleep 2'`,
    flags: ['--capacity', '450K'],
  });
  await ok('backup --level 0');
  const before = exactly(source);
  fs.appendFileSync(join(source, 'big.bin'), 'x');
  const killed = begin('backup --level 1');
  await killed.waitFor(/waiting/);
  t.regex((await attempt('backup --level 1')).stderr, /another backup is using the catalog/);
  killed.child.kill('SIGKILL');
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  t.deepEqual(exactly(target + source), before);
});

test.serial(
  'tapes are asked for by name, and overwritten only on request and never under their own chain',
  async (t) => {
    const hook = `on-tape-change = 'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE"; else tapewire mt offline; fi'`;
    const { source, ok, attempt, catalog, planFile } = await site(t, { extra: hook });
    await ok('tape create a b --capacity 200K');
    await ok('tape load a b');
    t.regex(await ok('backup --level 1'), /on a file 0, b file 0\n.*level 0/);
    t.regex((await attempt('backup --level 1 --overwrite')).stderr, /a backup that this one builds on/);
    fs.rmSync(catalog, { recursive: true });
    await ok('tape load b a');
    t.regex(await ok('restore --rebuild-catalog'), /^1 backups were added/);
    const target = tempFolder();
    t.regex((await attempt(`restore --to ${target}`)).stderr, /asking for the tape a\n.*asking for the tape b\n/s);
    t.deepEqual(exactly(target + source), exactly(source));
    await ok('tape load a b');
    t.regex((await attempt('backup --level 0 --overwrite')).stderr, /is overwritten, and is taken out of the catalog/);
    t.is(new Catalog(catalog).runs.length, 1);

    fs.writeFileSync(planFile, fs.readFileSync(planFile, 'utf8').replace(source, `${source}/typo`));
    t.like(await attempt('backup --level 0'), { status: 2, stdout: '' });
  },
);

test.serial('a restore names what the backup lacked, and brings back no stale copy of what it excluded', async (t) => {
  const { source, ok, attempt, planFile, catalog } = await site(t, { extra: 'files = ["single"]\n' });
  const single = join(planFile, '../single');
  fs.writeFileSync(single, '');
  await ok('backup --level 0');
  fs.rmSync(single);
  fs.appendFileSync(planFile, 'exclude = ["*.bin"]\n');
  t.is((await attempt('backup --level 1')).status, 2);
  const target = tempFolder();
  const { status, stderr } = await attempt(`restore --to ${target}`);
  t.is(status, 1);
  t.regex(stderr, /tapewire\/single: this backup could not store it/);
  t.deepEqual(fs.readdirSync(target + source).sort(), ['docs', 'empty', 'link']);
  await ok(`restore --to ${target} ${source}/docs`);

  fs.writeFileSync(
    planFile,
    `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\nexclude = ["*"]`,
  );
  t.regex((await attempt('backup --level 0')).stderr, /could not be stored at all/);
  fs.rmSync(catalog, { recursive: true });
  t.regex(await ok('restore --rebuild-catalog'), /^2 backups were added/);
  t.is((await attempt(`restore --to ${tempFolder()}`)).status, 1);
});

testWith('setfattr', 'getfattr')('a folder gets only the attributes of the latest level', async (t) => {
  const { source, ok } = await site(t);
  await succeed('setfattr', ['-n', 'user.old', '-v', '1', `${source}/docs`]);
  await ok('backup --level 0');
  await bash(`setfattr -x user.old ${source}/docs; setfattr -n user.new -v 2 ${source}/docs`);
  await ok('backup --level 1');
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  t.is(await succeed('getfattr', ['-d', 'docs'], { cwd: target + source }), '# file: docs\nuser.new="2"\n\n');
});

test.serial('a backup goes on when nobody reads its reports', async (t) => {
  const { begin, catalog } = await site(t, { extra: 'files = ["backup.toml"]' });
  const { child, done } = begin('backup --level 0');
  child.stdout.destroy();
  t.is((await done).status, 0);
  t.is(new Catalog(catalog).runs.length, 1);
});
