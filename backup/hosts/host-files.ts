// Each file's inode number, size and times on another host. Tar cannot tell them without reading, so GNU find does.
import { NANOSECONDS } from '../../archive/tar/member.js';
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

/** They may be millions, so each is kept as the text that find has printed. */
export class HostFiles {
  private readonly byPath = new Map<string, string>();

  get count(): number {
    return this.byPath.size;
  }

  add(record: string): void {
    const [, facts, path] = RECORD.exec(record) ?? [];
    if (facts !== undefined && path !== undefined) this.byPath.set(path, facts);
  }

  get(path: string): HostFile | undefined {
    const [type, device = '', inode, links, size, mtimeText = '', ctimeText = ''] =
      this.byPath.get(path)?.split(' ') ?? [];
    const ctime = timeIn(ctimeText);
    if (type === undefined || ctime === undefined) return undefined;
    const state = `${inode} ${size} ${mtimeText} ${ctimeText}`;
    const linkKey = Number(links) > 1 && type !== 'd' ? `${device} ${state}` : undefined;
    return { type, device: BigInt(device), size: Number(size), mtime: timeIn(mtimeText), ctime, state, linkKey };
  }
}
