import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeHeader } from '../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../dist/archive/tar/member.js';
import { tempFolder } from './folders.js';

function blocksOf([name, type = 'file', { content = type === 'file' ? 'new' : '', ...fields } = {}]) {
  const member = {
    ...bareMember(name, type, content.length),
    mode: 0o777,
    uid: process.getuid(),
    gid: process.getgid(),
    ...fields,
  };
  const paddedLength = Math.ceil(content.length / 512) * 512;
  return [...encodeHeader(member, 'gnu'), Buffer.from(content.padEnd(paddedLength, '\0'))];
}

/** An archive of members that no file system would give. Each is `[name, type, fields]`, with `content` for a file. */
export function craftedArchive(...members) {
  const path = join(tempFolder(), 'a.tar');
  writeFileSync(path, Buffer.concat([...members.flatMap(blocksOf), Buffer.alloc(1024)]));
  return path;
}
