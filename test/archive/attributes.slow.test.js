// ACLs and SELinux labels, between GNU tar, bsdtar and us.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { compareArchive, createArchive, deleteFromArchive, extractArchive } from 'tapewire';
import { encodeHeader } from '../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../dist/archive/tar/member.js';
import { newArchive, problemsOf } from '../support/archives.js';
import { missing, testUnless, testWith } from '../support/needs.js';
import { paxFile, rawArchive } from '../support/old-headers.js';
import { bash, succeed, tempFile, tempFolder } from '../support/programs.js';

const test = testWith('tar', 'bsdtar', 'setfacl', 'getfattr');
const testAsRoot = testUnless(process.getuid() === 0 ? missing('tar', 'getfattr') : 'needs root');

/**
 * `plain` is older than its folder's default ACL, and so has none. In `shared` the mask is wider than the group's
 * rights.
 */
async function teamFolder() {
  const cwd = tempFolder();
  const script = `
    mkdir team team/sub; touch team/plain team/shared; chmod 640 team/plain team/shared
    setfacl -m u:daemon:rw,u:4321:r,g:4321:rwx team/shared; setfacl -d -m u:4321:rw team`;
  await bash(script, { cwd });
  return cwd;
}

const aclsIn = (cwd) => succeed('getfacl', ['-n', 'team', 'team/plain', 'team/shared', 'team/sub'], { cwd });

const WRITERS = {
  'GNU tar': (archive, cwd) => succeed('tar', ['--acls', '-cf', archive, 'team'], { cwd }),
  bsdtar: (archive, cwd) => succeed('bsdtar', ['--format=pax', '-cf', archive, 'team'], { cwd }),
  'us in plain pax': (archive, cwd) => createArchive(archive, ['team'], { cwd, format: 'pax' }),
  'us with acls': (archive, cwd) => createArchive(archive, ['team'], { cwd, format: 'pax', acls: true }),
};

for (const [writer, write] of Object.entries(WRITERS)) {
  test(`ACLs stored by ${writer} are restored exactly, and none is inherited or left over`, async (t) => {
    const source = await teamFolder();
    const archive = newArchive();
    await write(archive, source);
    for (const options of [{ preservePermissions: true }, { acls: true }]) {
      const cwd = tempFolder();
      await bash('setfacl -d -m u:777:rwx .; mkdir -p team/sub', { cwd });
      await extractArchive(archive, { cwd, ...options });
      t.is(await aclsIn(cwd), await aclsIn(source));
    }
  });
}

for (const program of ['tar', 'bsdtar']) {
  test(`${program} restores the ACLs that we store for it`, async (t) => {
    const source = await teamFolder();
    const archive = newArchive();
    await WRITERS['us with acls'](archive, source);
    const cwd = tempFolder();
    await succeed(program, ['--acls', '--no-xattrs', '-xpf', archive], { cwd });
    t.is(await aclsIn(cwd), await aclsIn(source));
  });
}

test('from an archive that knows no ACLs, a file inherits as any new one does, unless ACLs are asked for', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['team'], { cwd: await teamFolder() });
  for (const acls of [undefined, true]) {
    const cwd = tempFolder();
    await succeed('setfacl', ['-d', '-m', 'u:777:rwx', cwd]);
    await extractArchive(archive, { cwd, acls });
    t.is((await aclsIn(cwd)).includes('user:777'), !acls);
  }
});

test('with acls set to false, none is stored', async (t) => {
  const cwd = await teamFolder();
  const storedWith = async (acls) => {
    const archive = newArchive();
    await createArchive(archive, ['team'], { cwd, format: 'pax', acls });
    return readFileSync(archive, 'latin1');
  };
  t.regex(await storedWith(true), /acl/);
  const without = await storedWith(false);
  t.regex(without, /team\//);
  t.notRegex(without, /acl/);
});

/** By name: the mode before the ACL, the ACL, and the widest mode that gives nobody more. */
const NARROWINGS = {
  'for-one-user': ['600', 'u:4321:rw', '600'],
  'read-by-group': ['640', 'u:4321:rw', '640'],
  'under-a-mask': ['660', 'u:4321:rw,m::r', '640'],
  'but-for-a-user': ['664', 'u:4321:-', '600'],
  'but-for-a-group': ['664', 'g:4321:-', '660'],
  'masked-for-a-group': ['666', 'g:4321:rw,m::r', '644'],
  'with-an-empty-mask': ['644', 'u:4321:rw,m::-', '604'],
  'folder/': ['2750', 'g:4321:rwx', '2750'],
};
const NAMES = Object.keys(NARROWINGS);
const NARROWED_MODES = Object.values(NARROWINGS).map((row) => row[2]);
const modesIn = (cwd) => NAMES.map((name) => (statSync(join(cwd, name)).mode & 0o7777).toString(8));

async function filesWithAcls() {
  const cwd = tempFolder();
  const lines = Object.entries(NARROWINGS).map(
    ([name, [mode, acl]]) =>
      `${name.endsWith('/') ? 'mkdir' : 'touch'} ${name}; chmod ${mode} ${name}; setfacl -m ${acl} ${name}`,
  );
  await bash(lines.join('\n'), { cwd });
  return cwd;
}

const WITHOUT_ACLS = [{ acls: false }, { xattrs: false }, { xattrsExclude: ['system.*'] }];

for (const options of [
  ...['gnu', 'ustar', 'v7'].map((format) => ({ format })),
  ...WITHOUT_ACLS.map((choice) => ({ format: 'pax', ...choice })),
]) {
  test(`with ${JSON.stringify(options)}, the stored modes give nobody more than the ACLs did`, async (t) => {
    const source = await filesWithAcls();
    const archive = newArchive();
    const notices = [];
    await createArchive(archive, NAMES, { ...options, cwd: source, onNotice: (text) => notices.push(text) });
    t.is(notices.length, 1);
    const cwd = tempFolder();
    await succeed('tar', ['-xpf', archive], { cwd });
    t.deepEqual(modesIn(cwd), NARROWED_MODES);
    t.deepEqual(await problemsOf(compareArchive(archive, { cwd: source })), []);
    await bash('setfacl -m g::r for-one-user', { cwd: source });
    t.deepEqual(await problemsOf(compareArchive(archive, { cwd: source })), ['ERR_DIFFERS for-one-user']);
  });
}

for (const [writer, ...flags] of [
  ['tar', '--acls'],
  ['tar', '--xattrs'],
  ['bsdtar', '--format=pax'],
]) {
  test(`ACLs from ${writer} ${flags} that are not restored narrow the modes`, async (t) => {
    const archive = newArchive();
    await succeed(writer, [...flags, '-cf', archive, ...NAMES], { cwd: await filesWithAcls() });
    for (const options of WITHOUT_ACLS) {
      const cwd = tempFolder();
      await extractArchive(archive, { ...options, cwd, preservePermissions: true });
      t.deepEqual(modesIn(cwd), NARROWED_MODES);
      t.deepEqual(await problemsOf(compareArchive(archive, { ...options, cwd })), []);
    }
  });
}

for (const [what, acl, mode] of [
  ['names a stranger', 'user::rw-,user:no-such-user:r--,group::rw-,mask::rw-,other::r--', 0o644],
  ['is refused by the system', 'user::rw-,user:4321:rw-,group::---,group::r--,mask::rw-,other::r--', 0o604],
  ['is malformed', 'everybody:else', 0o600],
]) {
  test(`an ACL that ${what} narrows the mode`, async (t) => {
    const header = encodeHeader({ ...bareMember('f', 'file'), mode: 0o664, acls: { access: acl } }, 'pax');
    const cwd = tempFolder();
    const archive = tempFile('a.tar', Buffer.concat([...header, Buffer.alloc(1024)]));
    const options = { cwd, preservePermissions: true, sameOwner: false };
    await t.throwsAsync(extractArchive(archive, options), { code: 'ERR_INCOMPLETE' });
    t.is(statSync(join(cwd, 'f')).mode & 0o777, mode);
  });
}

const aclArchive = (entry) =>
  tempFile(
    'a.tar',
    rawArchive(paxFile('f', { 'SCHILY.acl.access': `user::rw-,group::---,other::---,${entry},mask::r--` })),
  );

test('a user whom this system does not know is taken by number, or else is an error', async (t) => {
  const cwd = tempFolder();
  await extractArchive(aclArchive('user:no-such-user:r--:4321'), { cwd });
  t.regex(await succeed('getfacl', ['-n', 'f'], { cwd }), /^user:4321:r--$/m);
  t.deepEqual(await problemsOf(extractArchive(aclArchive('user:no-such-user:r--'), { cwd })), ['ERR_FORMAT f']);
});

testAsRoot("an SELinux label is restored from GNU tar's record, and stored as one", async (t) => {
  const label = 'system_u:object_r:etc_t:s0';
  const cwd = tempFolder();
  await extractArchive(tempFile('a.tar', rawArchive(paxFile('f', { 'RHT.security.selinux': label }))), { cwd });
  t.is(await succeed('getfattr', ['--only-values', '-n', 'security.selinux', 'f'], { cwd }), `${label}\0`);
  const archive = newArchive();
  await createArchive(archive, ['f'], { cwd, format: 'pax', selinux: true });
  t.true((await succeed('tar', ['--selinux', '-tvvf', archive])).includes(`s: ${label}\n`));
});

test('an archive that loses a member, and a snapshot, keep their ACLs when they are replaced', async (t) => {
  const cwd = await teamFolder();
  const [archive, snapshot] = ['a.tar', 'snapshot'].map((name) => join(cwd, name));
  await createArchive(archive, ['team'], { cwd, snapshot });
  await bash('chmod 600 a.tar snapshot; setfacl -m u:4321:rw a.tar snapshot', { cwd });
  const acls = () => succeed('getfacl', ['-n', 'a.tar', 'snapshot'], { cwd });
  const before = await acls();
  await deleteFromArchive(archive, ['team/plain']);
  await createArchive(newArchive(), ['team'], { cwd, snapshot });
  t.is(await acls(), before);
});
