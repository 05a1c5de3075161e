// ACLs and SELinux labels, between GNU tar, bsdtar and us.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, deleteFromArchive, extractArchive } from 'tapewire';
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
  const archive = newArchive();
  await createArchive(archive, ['team'], { cwd: await teamFolder(), format: 'pax', acls: false });
  t.notRegex(readFileSync(archive, 'latin1'), /acl/);
});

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
