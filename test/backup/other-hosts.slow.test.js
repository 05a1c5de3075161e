import test from 'ava';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { findProgram } from '../../dist/shared/system/programs.js';
import { awkwardTree } from '../support/awkward-tree.js';
import { flipBit, runIdsIn } from '../support/backup-site.js';
import { changeTree, swap } from '../support/changes.js';
import { encryptTo, newKey } from '../support/encrypted-site.js';
import { filesOn } from '../support/images.js';
import { testAsRoot } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { otherHosts } from '../support/other-hosts.js';
import { bash, shellScript, tapewireWith, tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { realSshd } from '../support/servers.js';
import { describeTree, exactly, plainTree } from '../support/trees.js';

const testWithTar = testWith('tar');

/** A plan with a folder of its own, and `remote` on the host db1. */
function hostSite({ remote = plainTree(2, 30_000), entries = [`db1:${remote}`], lines = [], ssh } = {}) {
  const cwd = tempFolder();
  const local = plainTree(1, 3000);
  const hosts = otherHosts();
  const savePlan = (more) => {
    const basics = ['tape = "../t.tap"', `folders = ${JSON.stringify([local, ...entries])}`, 'catalog = "../catalog"'];
    fs.writeFileSync(join(cwd, 'tapewire/backup.toml'), [...basics, ...more].join('\n'));
  };
  fs.mkdirSync(join(cwd, 'tapewire'));
  savePlan(lines);
  const commands = tapewireWith({ cwd, env: { XDG_CONFIG_HOME: cwd, TAPEWIRE_SSH: ssh ?? hosts.ssh } });
  const restore = async (words = '') => {
    const to = tempFolder();
    return { ...(await commands.attempt(`restore --to ${to} ${words}`.trim())), to, tree: `${to}/db1:${remote}` };
  };
  return { cwd, local, remote, hosts, savePlan, restore, ...commands };
}

for (const format of ['pax', 'gnu']) {
  testWith(
    'tar',
    'sshd',
    'ssh',
  )(`in ${format}, a host with only sh, tar and find is dumped through OpenSSH, level by level`, async (t) => {
    const bin = tempFolder();
    const scratch = tempFolder();
    for (const program of ['sh', 'tar', 'find']) fs.symlinkSync(findProgram(program), join(bin, program));
    const { ssh } = await realSshd(t, { env: { PATH: bin, TMPDIR: scratch, TAR_OPTIONS: '--exclude=*' } });
    const site = hostSite({ remote: awkwardTree(1), ssh, lines: [`format = "${format}"`, 'verify = true'] });
    const describe = (root) =>
      describeTree(root, { times: format === 'pax' ? 'nanoseconds' : 'seconds', owners: true });
    await site.ok('backup');
    fs.writeFileSync(join(site.remote, 'added'), 'new');
    const listed = await site.ok('backup --list');
    t.regex(listed, /^db1:\S+\/added$/m);
    t.true(listed.split('\n').length < 20);
    await site.ok('backup');
    const { status, tree } = await site.restore();
    t.is(status, 0);
    t.deepEqual(describe(tree), describe(site.remote));
    t.deepEqual(fs.readdirSync(scratch), []);
  });
}

testWithTar('levels follow seeded changes, with renamed and swapped folders', async (t) => {
  const site = hostSite();
  const random = seeded(5);
  for (const level of [0, 1, 2, 3, 4, 1, 2, 3]) {
    changeTree(site.remote, random, 15);
    await site.ok(`backup --level ${level}`);
    t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
  }
});

testWithTar('swapped folders whose files have the same names are not taken for unchanged', async (t) => {
  const site = hostSite();
  await bash('mkdir -p "a:1/sub" "b\'2/sub"; for f in a* b\\\'*; do echo $f | tee $f/x >$f/sub/y; done; sleep 0.1', {
    cwd: site.remote,
  });
  await site.ok('backup');
  swap(join(site.remote, 'a:1'), join(site.remote, "b'2"));
  await site.ok('backup');
  t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
});

testWithTar('find, verify and a single-file restore know the host', async (t) => {
  const site = hostSite();
  fs.writeFileSync(join(site.remote, 'dump.sql'), 'the dump');
  await site.ok('backup');
  const name = `db1:${site.remote}/dump.sql`;
  for (const pattern of ['dump.sql', `${site.remote}/dump.sql`, 'DB1:/*.sql']) {
    t.true((await site.ok(`find ${pattern}`)).endsWith(`  ${name}\n`));
  }
  t.like(await site.attempt('find db2:/*.sql'), { status: 1 });
  t.deepEqual(fs.readdirSync((await site.restore(name)).tree), ['dump.sql']);
  const { to } = await site.restore(`--host db1 ${site.remote}/dump.sql`);
  t.is(fs.readFileSync(`${to}${site.remote}/dump.sql`, 'utf8'), 'the dump');
  flipBit(join(site.cwd, 't.tap'), 'the dump');
  t.true((await site.attempt('verify')).stdout.includes(`DAMAGED: ${name} in`));
});

testWithTar('a restore keeps hosts apart, chooses one, and deletes only within each', async (t) => {
  const remote = plainTree(2, 30_000);
  const site = hostSite({ remote, entries: [`db1:${remote}`, `backup@db2:${remote}`] });
  await site.ok('backup');
  const { to, tree } = await site.restore();
  t.deepEqual(fs.readdirSync(to), ['db1:', 'db2:', site.local.split('/')[1]]);
  t.is(fs.statSync(`${to}/db1:`).mode & 0o777, 0o700);
  fs.writeFileSync(join(tree, 'extra'), '');
  await site.ok(`restore --to ${to} --delete`);
  t.deepEqual(exactly(tree), exactly(remote));
  const own = await site.restore('--host localhost');
  t.deepEqual([fs.existsSync(own.to + site.local), fs.existsSync(own.tree)], [true, false]);
  t.regex((await site.restore('--host db3')).stderr, /it has localhost, db1, db2/);
  t.regex((await site.attempt('restore --host db1')).stderr, /say with --to/);
});

testWithTar("exclusions apply to a host's paths, never to its name, and can be lifted", async (t) => {
  const remote = plainTree(2, 30_000);
  const site = hostSite({ remote, lines: [`exclude = ["db*", "*.bin", "fil? 1", "db1:${remote}/docs/deep"]`] });
  await site.ok('backup');
  const { tree, to } = await site.restore();
  t.deepEqual(Object.keys(exactly(tree)), ['docs', 'docs/file 3', 'docs/file 5', 'empty', 'link']);
  t.true(fs.existsSync(`${to}${site.local}/docs/deep`));
  site.savePlan([]);
  await site.ok('backup');
  t.deepEqual(exactly((await site.restore()).tree), exactly(remote));
});

testWithTar('paths and patterns reach the host as text, and wildcards are matched here', async (t) => {
  const top = join(tempFolder(), 'it\'s "$(touch ran)" `touch ran`; \\ !\n-x');
  for (const name of ['.hidden', 'one', 'skipped']) fs.mkdirSync(join(top, name, 'data'), { recursive: true });
  const site = hostSite({ entries: [`db1:${top}/*/data`], lines: [`exclude = ["skipped", "'; touch ran; '"]`] });
  site.hosts.onLogin('db1', 'echo Welcome; echo motd >&2');
  await site.ok('backup');
  t.deepEqual(fs.readdirSync(`${(await site.restore()).to}/db1:${top}`), ['.hidden', 'one']);
  t.false(fs.existsSync(join(site.cwd, 'ran')));
});

function endlessListing() {
  const folder = tempFolder();
  fs.writeFileSync(join(folder, 'names'), Buffer.alloc(9_000_009, 'Yx\0'));
  return shellScript(`printf 'tapewire starts here\\nend\\0\\0\\0'; tar -cf - -C ${folder} names`);
}

const FAILURES = {
  'is down': [({ hosts }) => hosts.takeDown('db1'), /No route to host/],
  'loses its link': [({ hosts }) => hosts.cutAfter('db1', 20_000), /closed by remote host/],
  'has a tar that dies': [
    ({ hosts }) => hosts.wrapSendingTar('db1', '"$TAR" "$@" | head -c 20000'),
    /did not arrive whole/,
  ],
  'has no tar': [
    ({ hosts }) => hosts.onLogin('db1', 'exec /bin/sh -c "$*" 2>&1 <<END\nexit 127\nEND'),
    /did not run sh/,
  ],
  'has no room for the snapshot': [({ hosts }) => hosts.onLogin('db1', 'export TMPDIR=/nowhere'), /room in \/tmp/],
  'falls silent': [({ hosts }) => hosts.wrapSendingTar('db1', 'exec sleep 5'), /sent nothing for 2 s/],
  'sends what was not asked for': [
    ({ hosts }) => hosts.wrapSendingTar('db1', '"$TAR" -cPf - /bin/sh'),
    /not asked for/,
  ],
  'lists more names than there is memory for': [
    ({ hosts }) => hosts.onLogin('db1', `exec sh ${endlessListing()}`),
    /over 3,000,000 names/,
  ],
  'sends noise': [({ hosts }) => hosts.wrapSendingTar('db1', 'yes | head -c 9999'), /did not arrive whole/],
};

for (const [failure, [arrange, message]] of Object.entries(FAILURES)) {
  testWithTar(
    `a host that ${failure} fails its own part, and its next level builds on its last good one`,
    async (t) => {
      const site = hostSite({ lines: ['wait-for-host = "2 s"', 'files = ["backup.toml"]'] });
      const [good] = runIdsIn(await site.ok('backup'));
      const before = exactly(site.remote);
      arrange(site);
      const failed = await site.attempt('backup --level 0');
      t.is(failed.status, 2);
      t.regex(failed.stderr, message);
      t.regex(failed.stdout, /single files: .*\n.*is stored, but it LACKS db1:/);
      const older = await site.restore();
      t.is(older.status, 1);
      t.true(older.stderr.includes(`restored as the backup ${good} has it`));
      t.deepEqual([exactly(older.tree), exactly(older.to + site.local)], [before, exactly(site.local)]);
      site.hosts.mend('db1');
      fs.writeFileSync(join(site.remote, 'added'), 'new');
      t.regex(await site.ok('backup'), /db1:\S+: 4 members/);
      fs.rmSync(join(site.cwd, 'catalog'), { recursive: true });
      await site.ok('restore --rebuild-catalog');
      t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
    },
  );
}

async function encryptedHostSite(bytes, lines) {
  const key = await newKey();
  const site = hostSite({ remote: plainTree(2, bytes), lines: [encryptTo(key), ...lines] });
  return { ...site, withKey: `--key-file ${key.file}`, image: join(site.cwd, 't.tap') };
}

testWithTar("a host's folder is encrypted, and its levels and their verifying need no private key", async (t) => {
  const site = await encryptedHostSite(1_500_000, ['verify = true']);
  await site.ok('backup');
  fs.writeFileSync(join(site.remote, 'added later'), 'new');
  t.regex(await site.ok('backup'), /db1:\S+: 4 members/);
  const tape = fs.readFileSync(site.image);
  const content = fs.readFileSync(join(site.remote, 'big.bin')).subarray(1_000_000, 1_000_016);
  for (const secret of [site.remote, 'added later', content]) t.false(tape.includes(secret));
  const { status, tree } = await site.restore(site.withKey);
  t.is(status, 0);
  t.deepEqual(exactly(tree), exactly(site.remote));
});

testWithTar('an encrypted run goes on behind a host that breaks off, and so does a rebuild', async (t) => {
  // Up to 16 frames wait for the processors, and some must be on the tape when the host breaks off.
  const site = await encryptedHostSite(16_000_000, ['files = ["backup.toml"]']);
  const [good] = runIdsIn(await site.ok('backup'));
  site.hosts.wrapSendingTar('db1', '"$TAR" "$@" | head -c 11000000');
  const failed = await site.attempt('backup --level 0');
  t.is(failed.status, 2);
  t.regex(failed.stdout, /single files: .*\n.*is stored, but it LACKS db1:/);
  const [, brokenOff] = filesOn(site.image).slice(4);
  t.true(Buffer.concat(brokenOff).length > 512 * 1024);
  fs.rmSync(join(site.cwd, 'catalog'), { recursive: true });
  await site.ok(`restore --rebuild-catalog ${site.withKey}`);
  const older = await site.restore(site.withKey);
  t.is(older.status, 1);
  t.true(older.stderr.includes(`restored as the backup ${good} has it`));
  t.deepEqual([exactly(older.tree), exactly(older.to + site.local)], [exactly(site.remote), exactly(site.local)]);
  t.true(fs.existsSync(join(older.to, site.cwd, 'tapewire/backup.toml')));
  site.hosts.mend('db1');
  fs.writeFileSync(join(site.remote, 'added'), 'new');
  t.regex(await site.ok('backup'), /db1:\S+: 4 members/);
  const mended = await site.restore(site.withKey);
  t.is(mended.status, 0);
  t.deepEqual(exactly(mended.tree), exactly(site.remote));
});

for (const [what, [path, message]] of Object.entries({
  'does not exist': ['nowhere', /No such file/],
  'is a file': ['empty', /it is no folder/],
  'is a wildcard that matches nothing': ['no*', /matches no folder/],
})) {
  testWithTar(`a host's folder that ${what} is named, and the rest is stored`, async (t) => {
    const { status, stdout, stderr } = await hostSite({ entries: [`db1:${plainTree(2, 3000)}/${path}`] }).attempt(
      'backup',
    );
    t.is(status, 2);
    t.regex(stderr, message);
    t.regex(stdout, /is stored, but it LACKS/);
  });
}

testWithTar('a folder that has been replaced by an empty one is not stored unasked', async (t) => {
  const site = hostSite();
  await site.ok('backup');
  swap(site.remote, tempFolder());
  t.regex((await site.attempt('backup')).stderr, /NOT stored: it has been replaced by another, empty folder/);
  await site.ok('backup --accept-source-change');
  t.deepEqual(fs.readdirSync((await site.restore()).tree), []);
});

testWithTar('a folder that turns into a link between the passes leads nothing through it', async (t) => {
  const site = hostSite();
  const elsewhere = plainTree(3, 3000);
  site.hosts.wrapSendingTar(
    'db1',
    `rm -r ${site.remote}/docs; ln -s ${elsewhere}/docs ${site.remote}/docs; exec "$TAR" "$@"`,
  );
  t.like(await site.attempt('backup'), { status: 1 });
  t.like(await site.attempt('find db1:/*/docs/*'), { status: 1 });
});

testWithTar("a link of one host's cannot lead its files into another's", async (t) => {
  const remote = tempFolder();
  fs.mkdirSync(join(remote, 'way/in'), { recursive: true });
  fs.writeFileSync(join(remote, 'way/in/planted'), '');
  const site = hostSite({ remote, entries: [`db1:${remote}`, `db1:${remote}/way/in`] });
  const to = tempFolder();
  const own = tempFolder();
  fs.mkdirSync(join(to, 'in'));
  // The host shows a link in the first archive, and a folder of that name in the second.
  const toggle = `if [ -L way ]; then rm way; mv ${own}/way .; else mv way ${own}; ln -s ${to} way; fi`;
  site.hosts.onLogin(
    'db1',
    `echo >>${own}/logins; case $(wc -l <${own}/logins) in 1|5) (cd ${remote}; ${toggle}) ;; esac`,
  );
  await site.ok('backup');
  t.like(await site.attempt(`restore --to ${to}`), { status: 1 });
  t.deepEqual(fs.readdirSync(join(to, 'in')), []);
  t.deepEqual(fs.readdirSync(`${to}/db1:${remote}/way/in`), ['planted']);
});

testWithTar('files that change, shrink or vanish are named, marked, and stored by the next level', async (t) => {
  const site = hostSite();
  const words = [
    `${site.remote}/big.bin: File shrank by 5 bytes; padding with zeros`,
    `${site.remote}/docs/file 1: file changed as we read it`,
  ];
  const late = words.map((line) => `echo "tar: ${line}" >&2`).join('; ');
  site.hosts.wrapSendingTar('db1', `rm ${site.remote}/empty; "$TAR" "$@"; ${late}; exit 2`);
  const { status, stdout, stderr } = await site.attempt('backup');
  t.is(status, 1, stderr);
  t.regex(stdout, /3 files are NOT exact/);
  const inexact = await site.restore();
  t.is(inexact.status, 1);
  t.regex(fs.readdirSync(inexact.tree).join(), /^big\.bin\.incomplete-[\w.]+,docs,link$/);
  site.hosts.mend('db1');
  t.regex(await site.ok('backup'), /db1:\S+: 5 members/);
  t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
});

testAsRoot('tar', 'setpriv')('what the login cannot read is named, and stored once it can', async (t) => {
  const remote = fs.mkdtempSync('/tmp/tapewire-host-');
  t.teardown(() => fs.rmSync(remote, { recursive: true }));
  await bash('chmod 755 .; mkdir -p shut/in blind; touch open shut/in/a blind/b; echo x >secret; sleep 0.1', {
    cwd: remote,
  });
  const site = hostSite({ remote });
  await site.ok('backup');
  await bash('echo new | tee blind/b >>secret; chmod 700 shut secret; chmod 744 blind; sleep 0.1', { cwd: remote });
  site.hosts.onLogin('db1', 'cd /; exec setpriv --reuid 65534 --clear-groups --regid 65534 sh -c "$*"');
  const { status, stderr } = await site.attempt('backup');
  t.is(status, 2);
  for (const name of ['shut', 'blind/b', 'secret']) {
    t.regex(stderr, new RegExp(`${name}: Cannot \\w+: Permission denied`));
  }
  site.hosts.mend('db1');
  await site.ok('backup --level 2');
  t.deepEqual(exactly((await site.restore()).tree), exactly(remote));
});

testWithTar(
  "without its index, a host's archive is found again by reading it, and GNU tar restores it apart",
  async (t) => {
    const site = hostSite();
    await site.ok('backup');
    const to = tempFolder();
    fs.writeFileSync(join(site.cwd, 'part.tar'), Buffer.concat(filesOn(join(site.cwd, 't.tap'))[1]));
    await bash(`tar -xpGf part.tar -C ${to}`, { cwd: site.cwd });
    t.deepEqual(exactly(`${to}/db1:${site.remote}`), exactly(site.remote));
    flipBit(join(site.cwd, 't.tap'), '"version"');
    fs.rmSync(join(site.cwd, 'catalog'), { recursive: true });
    await site.attempt('restore --rebuild-catalog');
    t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
  },
);

/** At each login, the host runs `script` in mounts of its own. */
const withMounts = (script) => `exec unshare --mount sh -ec '${script}; exec sh -c "$0"' "$*"`;

testAsRoot('tar', 'unshare')('a change is not missed when the folder is a snapshot from before it', async (t) => {
  const frozen = tempFolder();
  const live = tempFolder();
  const remote = tempFolder();
  await bash(`echo monday >${frozen}/db; sleep 0.1; echo tuesday >${live}/db; sleep 0.1`);
  const site = hostSite({ remote });
  // The folder keeps its numbers, and its file is exchanged without a new ctime, as between two snapshots.
  for (const day of [frozen, live]) {
    site.hosts.onLogin('db1', withMounts(`mount --bind ${frozen} ${remote}; mount --bind ${day}/db ${remote}/db`));
    await site.ok('backup');
  }
  t.is(fs.readFileSync(join((await site.restore()).tree, 'db'), 'utf8'), 'tuesday\n');
});

for (const entry of ['b', '*/data']) {
  testAsRoot('tar', 'unshare')(`a file system that is gone from a host fails the folder ${entry}`, async (t) => {
    const remote = tempFolder();
    await bash('mkdir -p a/data b/other', { cwd: remote });
    const site = hostSite({ remote, entries: [`db1:${remote}/${entry}`] });
    site.hosts.onLogin('db1', withMounts(`mount --bind ${remote}/a ${remote}/b`));
    await site.ok('backup');
    site.hosts.mend('db1');
    for (const night of [1, 2]) {
      t.regex((await site.attempt('backup')).stderr, /NOT stored: it .*was a mount point/, `night ${night}`);
    }
    await site.ok('backup --accept-source-change');
  });
}

testWithTar('a host that dies folder by folder is restored from the last good run of each', async (t) => {
  const remote = tempFolder();
  await bash('mkdir a b; touch a/x b/y', { cwd: remote });
  const site = hostSite({ remote, entries: [`db1:${remote}/*`] });
  await site.ok('backup');
  site.hosts.wrapSendingTar('db1', `tr '\\0' '\\n' | grep -v ${remote}/b | tr '\\n' '\\0' | "$TAR" "$@"`);
  t.regex((await site.attempt('backup')).stdout, /LACKS db1:\S+\/b;/);
  site.hosts.takeDown('db1');
  await site.attempt('backup');
  const { tree, to } = await site.restore();
  t.deepEqual(Object.keys(exactly(tree)), ['a', 'a/x', 'b', 'b/y']);
  fs.writeFileSync(join(tree, 'a/newer'), '');
  await site.attempt(`restore --to ${to} --delete`);
  t.true(fs.existsSync(join(tree, 'a/newer')));
});

testWithTar("a link's target comes back to the letter, and a torn file is named through its other name", async (t) => {
  const site = hostSite();
  await bash('ln -s docs/ slashed; ln big.bin second', { cwd: site.remote });
  site.hosts.wrapSendingTar('db1', `"$TAR" "$@"; echo "tar: ${site.remote}/big.bin: file changed as we read it" >&2`);
  await site.attempt('backup');
  t.is(fs.readlinkSync(join((await site.restore()).tree, 'slashed')), 'docs/');
  t.like(await site.restore(`db1:${site.remote}/second`), { status: 1 });
});

testWithTar('a host named localhost is not mistaken for this machine', async (t) => {
  const remote = plainTree(2, 3000);
  const site = hostSite({ remote, entries: [`root@localhost:${remote}`] });
  await site.ok('backup');
  t.like(await site.restore('--host localhost'), { status: 2 });
  t.true(fs.existsSync((await site.restore('--host localhost:')).to + remote));
  t.true(fs.existsSync((await site.restore('--host .')).to + site.local));
});

testWithTar("a host's folder stays private when its whole root is restored into it", async (t) => {
  const exclude = fs.readdirSync('/').map((name) => `db1:/${name}`);
  const site = hostSite({ entries: ['db1:/'], lines: [`exclude = ${JSON.stringify(exclude)}`] });
  await site.ok('backup');
  t.is(fs.statSync(`${(await site.restore()).to}/db1:`).mode & 0o777, 0o700);
});

for (const entry of ['tcp://db1:7420/srv', '-oProxyCommand=x:/srv']) {
  test.serial(`"${entry}" is refused as a folder`, async (t) => {
    t.regex((await hostSite({ entries: [entry] }).attempt('backup')).stderr, /backup\.toml: folders\[2\]: /);
  });
}

testWith('tar', 'setfacl')('in gnu, a file with an ACL is not opened to its group, here or on a host', async (t) => {
  const site = hostSite({ lines: ['format = "gnu"', 'verify = true'] });
  const script = 'echo secret >f; mkdir d; chmod 600 f; chmod 750 d; setfacl -m u:4321:rwx f d';
  for (const cwd of [site.local, site.remote]) await bash(script, { cwd });
  await site.ok('backup');
  const { to, tree } = await site.restore();
  for (const cwd of [to + site.local, tree]) t.is(await bash('stat -c %a f d', { cwd }), '600\n750\n');
});

testWithTar('a host without find is stored whole at each level, and the backup says why', async (t) => {
  const bin = tempFolder();
  for (const program of ['sh', 'tar']) fs.symlinkSync(findProgram(program), join(bin, program));
  const site = hostSite();
  site.hosts.onLogin('db1', `PATH=${bin}`);
  const [, members] = /db1:\S+: (\d+) members/.exec(await site.ok('backup'));
  const { status, stdout, stderr } = await site.attempt('backup');
  t.is(status, 0);
  t.true(stdout.includes(`: ${members} members`));
  t.regex(stderr, /only GNU find can tell what has changed/);
  t.deepEqual(exactly((await site.restore()).tree), exactly(site.remote));
});

testAsRoot('tar', 'unshare')("a host's file that is covered by an older one is stored anew", async (t) => {
  const remote = tempFolder();
  const older = join(tempFolder(), 'older');
  await bash(`echo older >${older}; sleep 0.1; echo newer >conf; touch -r ${older} conf; sleep 0.1`, { cwd: remote });
  const site = hostSite({ remote });
  await site.ok('backup');
  site.hosts.onLogin('db1', withMounts(`mount --bind ${older} ${remote}/conf`));
  await site.ok('backup');
  t.is(fs.readFileSync(join((await site.restore()).tree, 'conf'), 'utf8'), 'older\n');
});

testWithTar("a host's hard links hold across its folders, a rename and a level", async (t) => {
  const remote = tempFolder();
  await bash('mkdir -p a/in b; echo x >a/f; ln a/f a/in/g; ln a/f b/h; sleep 0.1', { cwd: remote });
  const site = hostSite({ remote, entries: [`db1:${remote}/*`] });
  await site.ok('backup');
  fs.renameSync(join(remote, 'a/in'), join(remote, 'a/out'));
  await site.ok('backup');
  t.deepEqual(exactly((await site.restore()).tree), exactly(remote));
});

testAsRoot('tar', 'unshare')(
  "a host's inner mount is stored, the kernel's is not, and its loss fails the folder",
  async (t) => {
    const remote = tempFolder();
    const disk = plainTree(3, 3000);
    await bash('mkdir "a disk" proc', { cwd: remote });
    const site = hostSite({ remote });
    const kernel = `mount --bind /proc ${remote}/proc`;
    site.hosts.onLogin('db1', withMounts(`mount --bind ${disk} "${remote}/a disk"; ${kernel}`));
    await site.ok('backup');
    const { tree } = await site.restore();
    t.deepEqual(exactly(join(tree, 'a disk')), exactly(disk));
    t.deepEqual(fs.readdirSync(join(tree, 'proc')), []);
    site.hosts.mend('db1');
    t.regex((await site.attempt('backup')).stderr, /NOT stored: it holds \S+a disk, which was a mount point/);
  },
);

testWithTar("a host's folder that is swapped while tar sends it gives no other file's content", async (t) => {
  const remote = tempFolder();
  const outside = tempFolder();
  await bash(`mkdir d; echo mine >d/key; echo secret >${outside}/key; sleep 0.1`, { cwd: remote });
  const site = hostSite({ remote });
  const swapIt = `mv ${remote}/d ${outside}/moved; ln -s ${outside} ${remote}/d`;
  site.hosts.wrapSendingTar(
    'db1',
    `exec "$TAR" "$@" --checkpoint=1 -b1 --checkpoint-action=exec='[ $TAR_CHECKPOINT != 5 ] || { ${swapIt}; }'`,
  );
  const { status, stderr } = await site.attempt('backup');
  t.is(status, 1);
  t.regex(stderr, /d\/key: .*its folder was replaced/);
  t.deepEqual(fs.readdirSync(join((await site.restore()).tree, 'd')), []);
});

testWithTar("the folders above a host's get their modes back, and its socket is no loss", async (t) => {
  const top = tempFolder();
  await bash('mkdir -p home/docs; chmod 710 home', { cwd: top });
  const socket = createServer().listen(join(top, 'home/docs/s'));
  t.teardown(() => socket.close());
  const site = hostSite({ remote: join(top, 'home/docs') });
  await site.ok('backup');
  const { status, stderr, tree } = await site.restore();
  t.is(status, 0);
  t.regex(stderr, /docs\/s was a socket/);
  t.is(fs.statSync(join(tree, '..')).mode & 0o777, 0o710);
});

testWithTar('verify reads the older copy that a restore would take for a missed folder', async (t) => {
  const site = hostSite();
  fs.writeFileSync(join(site.remote, 'dump'), 'the only copy');
  await site.ok('backup');
  site.hosts.takeDown('db1');
  await site.attempt('backup --level 0');
  t.like(await site.attempt('verify'), { status: 0 });
  flipBit(join(site.cwd, 't.tap'), 'the only copy');
  const { status, stdout } = await site.attempt('verify');
  t.is(status, 2);
  t.regex(stdout, /DAMAGED: db1:\S+\/dump in/);
});

testWithTar(
  "a host's folder fails if one above it is swapped between the passes, however alike their files",
  async (t) => {
    const top = tempFolder();
    await bash('mkdir -p open/docs shut/docs; echo mine >open/docs/f; echo hers >shut/docs/f', { cwd: top });
    const site = hostSite({ remote: join(top, 'open/docs') });
    site.hosts.wrapSendingTar('db1', `cd ${top}; mv open away; ln -s shut open; exec "$TAR" "$@"`);
    const { status, stderr } = await site.attempt('backup');
    t.is(status, 2);
    t.regex(stderr, /NOT stored: it was replaced while the host was read/);
  },
);

testWithTar(
  "a host's unchanged files do not get the mode of a folder that has taken their folder's name",
  async (t) => {
    const remote = tempFolder();
    await bash('mkdir open shut; touch open/f shut/f; chmod 700 shut; sleep 0.1', { cwd: remote });
    const site = hostSite({ remote });
    await site.ok('backup');
    site.hosts.wrapSendingTar('db1', `cd ${remote}; mv open t; mv shut open; mv t shut; exec "$TAR" "$@"`);
    t.like(await site.attempt('backup'), { status: 1 });
    t.is(fs.statSync(join((await site.restore()).tree, 'shut')).mode & 0o777, 0o700);
  },
);
