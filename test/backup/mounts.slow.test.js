// The file systems in and under a plan's folders.
import { join } from 'node:path';
import { localSite, printed, testAsRoot, WORDS } from '../support/local-site.js';

const withMounts = testAsRoot('unshare');
const withPython = testAsRoot('unshare', 'python3', 'mkfs.ext4');

for (const [kind, mount] of Object.entries({ 'file system': '-t tmpfs none', 'bind mount': '--bind disk' })) {
  withMounts(`an inner ${kind} is stored, and its loss stops the run until that is accepted`, async (t) => {
    const result = await localSite().withMounts(`${WORDS}
      mkdir disk src/inner; mount ${mount} src/inner; echo inside >src/inner/f
      status backup; quietly restore --to out; cat $out/src/inner/f
      umount src/inner; status backup; status backup --accept-source-change; status backup`);
    printed(t, result, '0', 'inside', '2', '0', '0');
    t.regex(result.stderr, /src holds \S+src\/inner, which was a mount point/);
  });
}

withMounts('a mount that is gone does not stop the run once it is excluded', async (t) => {
  const site = localSite();
  await site.withMounts('mkdir src/inner; mount -t tmpfs none src/inner; tapewire backup');
  site.savePlan(['exclude = ["inner"]']);
  t.like(await site.attempt('backup'), { status: 0, stderr: '' });
});

withMounts("the kernel's file systems, and a mount of the folder itself, are stored empty", async (t) => {
  const result = await localSite().withMounts(`${WORDS}
    mkdir src/proc src/self; mount --bind /proc src/proc; mount --bind src src/self
    status backup; status restore --to out; ls -A $out/src/proc; ls -A $out/src/self`);
  printed(t, result, '0', '0');
});

testAsRoot('unshare', 'bindfs')('a FUSE mount is missing until the plan lists or excludes it', async (t) => {
  const result = await localSite().withMounts(`${WORDS}
    mkdir served src/far; echo x >served/f; bindfs served src/far; trap 'umount src/far' EXIT
    status backup; status restore --to out
    cp tapewire/backup.toml plain; echo $'\\nexclude = ["far"]' >>tapewire/backup.toml; status backup
    sed 's|"../src"|&, "../src/far"|' plain >tapewire/backup.toml; status backup
    status restore --to out --delete; cat $out/src/far/f`);
  printed(t, result, '2', '1', '0', '0', '0', 'x');
  t.regex(result.stderr, /src\/far: NOT stored: it is a network or FUSE mount/);
});

for (const entry of ['mnt/db', 'mnt/*']) {
  withMounts(`a lost mount under the files ${entry} stops the run`, async (t) => {
    const result = await localSite([`files = ["../${entry}"]`]).withMounts(`${WORDS}
      mkdir mnt; echo stale >mnt/db; mount -t tmpfs none mnt; echo real >mnt/db
      status backup; umount mnt; status backup; quietly restore --to out; cat $out/mnt/db`);
    printed(t, result, '0', '2', 'real');
  });
}

const WRITE_THROUGH_MAP = `python3 -c '
import mmap, os, subprocess, sys, time
memory = mmap.mmap(os.open("src/db", os.O_RDWR), 0)
memory[0:5] = b"first"; time.sleep(0.1)
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
memory[0:5] = b"later"'`;
const OVERLAY = `mkdir lower ram; mount -t tmpfs none ram; mkdir ram/{up,work}
  mount -t overlay none -o lowerdir=$PWD/lower,upperdir=$PWD/ram/up,workdir=$PWD/ram/work src`;
const EXT4 = 'truncate -s 8M disk; mkfs.ext4 -q disk; mount -o loop disk src';

for (const [kind, mount] of Object.entries({
  ext4: EXT4,
  tmpfs: 'mount -t tmpfs none src',
  'an overlay in memory': OVERLAY,
})) {
  withPython(`on ${kind}, a write through a memory map is not missed`, async (t) => {
    const result = await localSite().withMounts(`${WORDS}
      ${mount}; echo ..... | tee src/db >src/same
      ${WRITE_THROUGH_MAP} tapewire backup
      tapewire backup --list | grep ^/; quietly backup; quietly restore --to out; cat $out/src/db`);
    t.regex(result.stdout, /^\S+\/src\/db\nlater\n$/, result.stderr);
  });

  withPython(`on ${kind}, nor does "tar -g" miss it`, async (t) => {
    const result = await localSite().withMounts(`${WORDS}
    ${mount}; echo ..... | tee src/db >src/same
    ${WRITE_THROUGH_MAP} tapewire tar -g snapshot -cf 0.tar src
    quietly tar -g snapshot -cf 1.tar src; tapewire tar -xOf 1.tar`);
    printed(t, result, 'later');
  });
}

testAsRoot('unshare', 'mkfs.ext4')('a hard link that cannot be made across mounts becomes a copy', async (t) => {
  const site = localSite();
  site.planFolders(['src', 'other']);
  const result = await site.withMounts(`${WORDS}
    mkdir -p other src/z $out/other $out/src/z; ln src/a other/b; ln src/a src/z/c; quietly backup
    mount -t tmpfs none $out/other; mount -t tmpfs none $out/src/z
    status restore --to out; cat $out/other/b $out/src/z/c; echo`);
  printed(t, result, '1', 'firstfirst');
});

withMounts('in place, --delete enters a stored file system, and a bind mount breaks nothing', async (t) => {
  const result = await localSite(['exclude = ["one/*.iso"]']).withMounts(`${WORDS}
    mkdir src/{disk,one,two}; echo x >src/one/x; ln src/one/x src/one/y
    mount -t tmpfs none src/disk; mount --bind src/one src/two; quietly backup
    touch src/disk/extra src/one/new.iso; status restore --to / --delete; ls src/disk; ls src/one | xargs; stat -c %h src/one/x`);
  printed(t, result, '0', 'new.iso x y', '2');
});

withMounts('without /proc, a backup and a restore work, and an inner mount counts as missing', async (t) => {
  // A Node with libraries of its own finds them through /proc.
  const result = await localSite().withMounts(`${WORDS}
    export LD_LIBRARY_PATH=${join(process.execPath, '../../lib')}
    mkdir src/sys; mount --bind /sys src/sys; mount -t tmpfs none /proc
    status backup; status restore --to out; ls $out/src/sys; cat $out/src/a; echo`);
  printed(t, result, '2', '1', 'first');
});
