// The links and source files that the speed cases share.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash, ROOT, start, tempFolder } from '../../test/support/programs.js';
import { seeded } from '../../test/support/random.js';
import { MIB, ramFolder, section } from './measure.js';

/** The port of a relay to `port`, in a process of its own. */
export async function delayed(port, roundTrip) {
  if (roundTrip === 0) return port;
  const relay = start(process.execPath, [join(ROOT, 'test/support/delay-relay.js'), String(port), String(roundTrip)]);
  section.teardown(() => relay.child.kill());
  return Number((await relay.waitFor(/port (\d+)/))[1]);
}

/** A server's `ssh` program, by way of a relay. All use one cipher, so that the peers differ in nothing else. */
export async function delayedSsh(ssh, port, roundTrip) {
  const path = join(tempFolder(), 'ssh');
  const options = `-c aes128-gcm@openssh.com -o KexAlgorithms=curve25519-sha256 -o 'HostKeyAlias=[127.0.0.1]:${port}' -p ${await delayed(port, roundTrip)}`;
  writeFileSync(path, readFileSync(ssh, 'utf8').replace(`-p ${port}`, options), { mode: 0o755 });
  return path;
}

/** A folder on the RAM disk with one file of random bytes for each size, named by its MiB. */
export async function sourceFiles(...mebibytes) {
  const folder = ramFolder();
  for (const size of mebibytes) await bash(`head -c ${size * MIB} /dev/urandom >${folder}/${size}`);
  return folder;
}

/** A folder on the RAM disk with `count` files of `size` bytes, a hundred to a subfolder. */
export function smallFiles(count, size) {
  const root = ramFolder();
  const content = seeded(1).bytes(size);
  for (let i = 0; i < count; i++) {
    const folder = join(root, `folder-${Math.floor(i / 100)}`);
    if (i % 100 === 0) mkdirSync(folder);
    writeFileSync(join(folder, `file-${i}.txt`), content);
  }
  return root;
}

/** A folder on the RAM disk with that many MiB, in files whose sizes spread evenly by magnitude from 256 B to 256 KiB. */
export function mixedFiles(mebibytes) {
  const root = ramFolder();
  const content = seeded(1).bytes(MIB / 4);
  for (let i = 0, left = mebibytes * MIB; left > 0; i++) {
    const folder = join(root, `folder-${Math.floor(i / 100)}`);
    const magnitude = 8 + ((i * 37) % 101) / 10;
    const size = Math.floor(2 ** magnitude);
    if (i % 100 === 0) mkdirSync(folder);
    writeFileSync(join(folder, `file-${i}`), content.subarray(0, size));
    left -= size;
  }
  return root;
}
