// Each file's inode number, size and times on another host. Tar cannot tell them without reading, so GNU find does.
import { basename, dirname } from 'node:path';
import { NANOSECONDS } from '../../archive/tar/member.js';
import { decodeName, encodeName, isInside } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { quoted } from './host-command.js';

export interface HostFile {
  /** As find's letter. */
  type: string;
  device: bigint;
  size: number;
  mtime: bigint | undefined;
  ctime: bigint;
  /** As a local file's. */
  state: string;
  linkKey: string | undefined;
}

const PIECE_CHARACTERS = 64 * KIB;
const FORMAT = quoted('%y %D %i %n %s %T@ %C@ %p\\0');
const RECORD = /^(\w \d{1,20} \d{1,20} \d{1,20} \d{1,20} [-\d.]{1,40} [-\d.]{1,40}) (\/.*)$/s;

/** A host without GNU find prints nothing. The `unentered` folders are looked at, and the `exclude`d names are not. */
export function findStatement(folder: string, unentered: string[], exclude: string[]): string {
  const passed = exclude.map(
    (pattern) => `-path ${quoted(pattern.startsWith('/') ? pattern : `*/${pattern}`)} -prune -o`,
  );
  const closed = unentered.map((path) => `-path ${quoted(asPlainPattern(path))} -prune -printf ${FORMAT} -o`);
  return ['find', quoted(folder), ...passed, ...closed, `! -type d -printf ${FORMAT} 2>/dev/null`].join(' ');
}

/** Before 1970, find rounds the seconds down and adds the fraction. */
function timeIn(text: string): bigint | undefined {
  const [, seconds, fraction = ''] = /^(-?\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  return seconds === undefined
    ? undefined
    : BigInt(seconds) * NANOSECONDS + BigInt(fraction.slice(0, 9).padEnd(9, '0'));
}

/** They may be millions, so they are kept as bytes, and only the folders that a walk is in are parsed. */
export class HostFiles {
  count = 0;
  /** Each name, and then its facts, with a NUL behind each. */
  private readonly byFolder = new Map<string, Buffer[]>();
  private pending = { folder: '', text: '' };
  private readonly parsed: { folder: string; files: Map<string, string> }[] = [];

  add(record: string): void {
    const [, facts, path] = RECORD.exec(record) ?? [];
    if (facts === undefined || path === undefined) return;
    const folder = dirname(path);
    if (folder !== this.pending.folder || this.pending.text.length > PIECE_CHARACTERS) this.flush(folder);
    this.pending.text += `${basename(path)}\0${facts}\0`;
    this.count++;
  }

  /** It is fastest in the order of a walk. */
  get(path: string): HostFile | undefined {
    const [type, device = '', inode, links, size, mtimeText = '', ctimeText = ''] =
      this.filesIn(dirname(path)).get(basename(path))?.split(' ') ?? [];
    const ctime = timeIn(ctimeText);
    if (type === undefined || ctime === undefined) return undefined;
    const state = `${inode} ${size} ${mtimeText} ${ctimeText}`;
    const linkKey = Number(links) > 1 && type !== 'd' ? `${device} ${state}` : undefined;
    return { type, device: BigInt(device), size: Number(size), mtime: timeIn(mtimeText), ctime, state, linkKey };
  }

  private flush(next: string): void {
    const { folder, text } = this.pending;
    this.pending = { folder: next, text: '' };
    if (text === '') return;
    const pieces = this.byFolder.get(folder) ?? [];
    pieces.push(encodeName(text));
    this.byFolder.set(folder, pieces);
  }

  private filesIn(folder: string): Map<string, string> {
    const { parsed } = this;
    for (let last = parsed.at(-1); last && !isInside(folder, last.folder); last = parsed.at(-1)) parsed.pop();
    const open = parsed.at(-1);
    if (open?.folder === folder) return open.files;
    this.flush('');
    const fields = decodeName(Buffer.concat(this.byFolder.get(folder) ?? [])).split('\0');
    const files = new Map<string, string>();
    for (let at = 1; at < fields.length; at += 2) files.set(fields[at - 1] ?? '', fields[at] ?? '');
    parsed.push({ folder, files });
    return files;
  }
}
