// Calls the C library, since starting a program for each mount would take longer than the backups do.
import koffi from 'koffi';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const MS_BIND = 4096;
const MNT_DETACH = 2;

const libc = koffi.load(null);
const mount = libc.func('int mount(const char *, const char *, const char *, unsigned long, const char *)');
const umount2 = libc.func('int umount2(const char *, int)');

function check(result, what) {
  if (result !== 0) throw new Error(`cannot ${what}: errno ${koffi.errno()}`);
}

export const mountTmpfs = (point) => check(mount('none', point, 'tmpfs', 0, 'mode=755'), `mount on ${point}`);
export const bind = (source, point) => check(mount(source, point, null, MS_BIND, null), `bind on ${point}`);
export const unmountLazily = (point) => check(umount2(point, MNT_DETACH), `unmount ${point}`);

export function mountNewExt4(image, point) {
  const script = 'mkfs.ext4 -q -b 4096 -N 2048 "$0" 32M && mount --no-mtab -t ext4 -o loop,noatime "$0" "$1"';
  execFileSync('sh', ['-c', script, image, point], { stdio: 'pipe' });
}

/** Relative to `top`. */
export function mountPointsBelow(top) {
  const points = readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) => line.split(' ')[4]);
  return points.filter((point) => point?.startsWith(`${top}/`)).map((point) => point.slice(top.length + 1));
}
