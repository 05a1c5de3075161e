// The example with which each how-to begins. Those that need Docker, Ceph or a robot are run beside the other such tests.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { firstExampleOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { ROOT } from '../support/programs.js';
import { describeTree } from '../support/trees.js';
import { machineWithVault } from '../support/vault.js';

const test = testWith('sshd', 'ssh', 'tar', 'diff');

for (const page of ['remote-drive', 'archives-over-ssh', 'tar', 'virtual-tapes']) {
  test(`docs/${page}.md ends in a whole restore`, async (t) => {
    const { paste } = await machineWithVault(t);
    t.regex(await paste(firstExampleOf(`docs/${page}.md`)), /restored whole\n$/);
  });
}

test('the archive of docs/virtual-tapes.md goes on to the next tape if it must', async (t) => {
  const { paste } = await machineWithVault(t);
  const output = await paste(firstExampleOf('docs/virtual-tapes.md').replace('2G', '120K'));
  t.regex(output, /^trial3 .* [1-9][\d.]* KiB.*restored whole\n$/ms);
});

test('docs/stock-programs.md ends in a whole restore', async (t) => {
  const { paste } = await machineWithVault(t);
  // GNU tar looks the host's name up itself.
  const example = firstExampleOf('docs/stock-programs.md').replaceAll('vault:', 'localhost:');
  t.regex(await paste(example), /restored whole\n$/);
});

test('docs/inherited-tapes.md lists a tape that others have written, and extracts its second file', async (t) => {
  const { paste, root } = await machineWithVault(t);
  await paste(`echo old >notes; tar -czf - notes | tapewire dd of=vault:/dev/nst0
    tar -cf - -C /home . | tapewire dd of=vault:/dev/nst0`);
  const output = await paste(firstExampleOf('docs/inherited-tapes.md'));
  t.regex(output, /compressed archive, gzip.*tar archive, GNU.*\n +0 +file +4 [^\n]* notes\n.*\n +1 +directory /s);
  t.deepEqual(describeTree(`${root}/tmp/restored`), describeTree(`${root}/home`));
});

test('docs/drive-buffer.md writes through a buffer', async (t) => {
  const { paste } = await machineWithVault(t);
  t.regex(await paste(firstExampleOf('docs/drive-buffer.md')), /the drive buffer of 1 GiB was up to/);
});

test('docs/backups.md makes a level 0 and a level 1, and restores them', async (t) => {
  const { paste, root } = await machineWithVault(t);
  t.regex(await paste(firstExampleOf('docs/backups.md')), /level 0, is stored.*level 1, is stored/s);
  t.deepEqual(describeTree(`${root}/tmp/restored${root}/home`), describeTree(`${root}/home`));
});

test("the README's first three commands back up and restore", async (t) => {
  const { paste, root } = await machineWithVault(t);
  const output = await paste(firstExampleOf('README.md').replace(' /etc ', ' /etc/tapewire '));
  t.regex(output, /^Next: tapewire backup$.*encrypted to .*level 0, is stored/ms);
  t.deepEqual(describeTree(`${root}/tmp/restored${root}/home`), describeTree(`${root}/home`));
});

test('docs/status.md finds all well', async (t) => {
  const { paste } = await machineWithVault(t);
  t.regex(await paste(firstExampleOf('docs/status.md')), /: all is well\n.*; verified .*next +nothing is needed\n$/s);
});

test('docs/copies.md restores from its copy', async (t) => {
  const { paste, root } = await machineWithVault(t);
  t.regex(await paste(firstExampleOf('docs/copies.md')), /copied to offsite .*take the tape OFF2 off site/s);
  t.deepEqual(describeTree(`${root}/tmp/restored${root}/home`), describeTree(`${root}/home`));
});

test('docs/encryption.md makes an encrypted backup, and restores it', async (t) => {
  const { paste, root } = await machineWithVault(t);
  t.regex(await paste(firstExampleOf('docs/encryption.md')), /encrypted to .*level 0, is stored/s);
  t.deepEqual(describeTree(`${root}/tmp/restored${root}/home`), describeTree(`${root}/home`));
});

testWith(
  'sshd',
  'ssh',
  'tar',
  'systemctl',
)('docs/unattended.md stores both hosts, sends a mail and enables the timer', async (t) => {
  const { paste, root, cwd, onVault } = await machineWithVault(t);
  await onVault('tape create WEB001 WEB002 --capacity 10M');
  writeFileSync(`${root}/var/lib/dumps/all.sql`, 'select 1;');
  // No systemd is running, so the real systemctl enables the timer in the reader's root, and starts nothing.
  const standIns = `
    mkdir -p bin ${root}/usr/lib/systemd/system
    cp ${ROOT}/deploy/tapewire-backup.* ${root}/usr/lib/systemd/system
    printf '#!/bin/sh\\necho "$2" >${cwd}/subject' >bin/mail
    chmod +x bin/mail
    PATH=$PWD/bin:$PATH
    systemctl() { command systemctl --root=${root} "$1" "$3"; }`;
  const output = await paste(`${standIns}\n${firstExampleOf('docs/unattended.md')}`);
  t.regex(output, /db1:\S+: 2 members/);
  t.regex(readFileSync(`${cwd}/subject`, 'utf8'), /^web1: backup \S+, level 0, is stored .* on WEB001/);
  t.true(existsSync(`${root}/etc/systemd/system/timers.target.wants`));
});
