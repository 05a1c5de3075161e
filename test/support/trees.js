import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './folders.js';
import { seeded } from './random.js';

/** A small tree of ordinary files, about `bytes` in all. */
export function plainTree(seed, bytes = 300_000) {
  const root = tempFolder();
  const random = seeded(seed);
  mkdirSync(join(root, 'docs/deep'), { recursive: true });
  writeFileSync(join(root, 'empty'), '');
  writeFileSync(join(root, 'big.bin'), random.bytes(Math.floor(bytes * 0.7)));
  for (let i = 0; i < 6; i++) {
    const folder = i % 2 ? 'docs' : 'docs/deep';
    const size = random.below(Math.floor(bytes / 10));
    writeFileSync(join(root, folder, `file ${i}`), random.bytes(size));
  }
  symlinkSync('docs/file 1', join(root, 'link'));
  return root;
}

/** Each path under `root`, a character to a byte, with its content. `times` is 'seconds' or 'nanoseconds'. */
export function describeTree(root, { times, owners = false, links = true } = {}) {
  const found = {};
  const firstNameOf = new Map();
  const visit = (name) => {
    const path = Buffer.concat([Buffer.from(`${root}/`), Buffer.from(name, 'latin1')]);
    const stats = lstatSync(path, { bigint: true });
    const fields = [stats.mode.toString(8)];
    if (stats.isFile()) fields.push(stats.size, createHash('sha1').update(readFileSync(path)).digest('hex'));
    if (stats.isSymbolicLink()) fields.push(readlinkSync(path, 'latin1'));
    if (stats.isCharacterDevice() || stats.isBlockDevice()) fields.push(stats.rdev);
    if (links && !stats.isDirectory() && stats.nlink > 1n) {
      if (!firstNameOf.has(stats.ino)) firstNameOf.set(stats.ino, name);
      fields.push(`same as ${firstNameOf.get(stats.ino)}`);
    }
    if (times) fields.push(times === 'seconds' ? Math.floor(Number(stats.mtimeNs / 1000n) / 1e6) : stats.mtimeNs);
    if (owners) fields.push(stats.uid, stats.gid);
    if (name !== '.') found[name.slice(2)] = fields.join(' ');
    if (!stats.isDirectory()) return;
    for (const child of readdirSync(path, 'latin1').sort()) visit(`${name}/${child}`);
  };
  visit('.');
  return found;
}

/** All that a backup in pax must keep of a tree. */
export const exactly = (root) => describeTree(root, { times: 'nanoseconds', owners: true });
