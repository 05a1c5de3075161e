// Each file's inode number, size and times on another host. Tar cannot report them without reading, so GNU find does.
import { parentOf } from '../../archive/system/paths.js';
import { NANOSECONDS } from '../../archive/tar/member.js';
import { decodeName, encodeName, isInside } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { quoted } from './host-command.js';

/** What find has printed of one file. A level needs only the `state` of most files, so the rest is parsed lazily. */
export class HostFile {
  constructor(private readonly line: string) {}

  /** The letter that find prints for the file's type. */
  get type(): string {
    return this.line.charAt(0);
  }

  /** The inode number, size and times, which serve as `stateOf` does for a local file. */
  get state(): string {
    return this.line.slice(this.startOf(FIELD.inode));
  }

  get linkKey(): string | undefined {
    return this.field(FIELD.links) !== '1' && this.type !== 'd' ? `${this.device} ${this.state}` : undefined;
  }

  get device(): bigint {
    return BigInt(this.field(FIELD.device));
  }

  get size(): number {
    return Number(this.field(FIELD.size));
  }

  get mtime(): bigint {
    return timeIn(this.field(FIELD.mtime));
  }

  get ctime(): bigint {
    return timeIn(this.field(FIELD.ctime));
  }

  private startOf(field: number): number {
    let start = 0;
    for (let passed = 0; passed < field; passed++) start = this.line.indexOf(' ', start) + 1;
    return start;
  }

  private field(field: number): string {
    const start = this.startOf(field);
    const end = this.line.indexOf(' ', start);
    return this.line.slice(start, end < 0 ? undefined : end);
  }
}

const CHUNK_CHARACTERS = 64 * KIB;
const FORMAT = quoted('%y %D %n %i %s %T@ %C@ %p\\0');
const FIELD = { device: 1, links: 2, inode: 3, size: 4, mtime: 5, ctime: 6 };
const RECORD = /^(\w(?: \d{1,20}){4}(?: -?\d{1,20}\.\d{1,20}){2}) (\/.*)$/s;

/** A host without GNU find prints nothing. The `unentered` folders are looked at, and the `exclude`d names are not. */
export function findStatement(folder: string, unentered: string[], exclude: string[]): string {
  const passed = exclude.map(
    (pattern) => `-path ${quoted(pattern.startsWith('/') ? pattern : `*/${pattern}`)} -prune -o`,
  );
  const closed = unentered.map((path) => `-path ${quoted(asPlainPattern(path))} -prune -printf ${FORMAT} -o`);
  return ['find', quoted(folder), ...passed, ...closed, `! -type d -printf ${FORMAT} 2>/dev/null`].join(' ');
}

/** Before 1970, find rounds the seconds down and adds the fraction. */
function timeIn(text: string): bigint {
  const point = text.indexOf('.');
  return BigInt(text.slice(0, point)) * NANOSECONDS + BigInt(text.slice(point + 1, point + 10).padEnd(9, '0'));
}

const lastName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** There may be millions of files, so they are kept as bytes, and only the folders that a walk is in are parsed. */
export class HostFiles {
  count = 0;
  /** For each folder, every name and then its fields, each followed by a NUL. */
  private readonly byFolder = new Map<string, Buffer[]>();
  private pending = { folder: '', text: '' };
  private readonly parsed: { folder: string; files: Map<string, HostFile> }[] = [];

  add(record: string): void {
    const [, line, path] = RECORD.exec(record) ?? [];
    if (line === undefined || path === undefined) return;
    const folder = parentOf(path);
    if (folder !== this.pending.folder || this.pending.text.length > CHUNK_CHARACTERS) this.flush(folder);
    this.pending.text += `${lastName(path)}\0${line}\0`;
    this.count++;
  }

  /** Lookups are fastest in the order of a walk. */
  get(path: string): HostFile | undefined {
    return this.filesIn(parentOf(path)).get(lastName(path));
  }

  private flush(next: string): void {
    const { folder, text } = this.pending;
    this.pending = { folder: next, text: '' };
    if (text === '') return;
    const chunks = this.byFolder.get(folder) ?? [];
    chunks.push(encodeName(text));
    this.byFolder.set(folder, chunks);
  }

  filesIn(folder: string): Map<string, HostFile> {
    const { parsed } = this;
    for (let last = parsed.at(-1); last && !isInside(folder, last.folder); last = parsed.at(-1)) parsed.pop();
    const open = parsed.at(-1);
    if (open?.folder === folder) return open.files;
    this.flush('');
    const fields = decodeName(Buffer.concat(this.byFolder.get(folder) ?? [])).split('\0');
    const files = new Map<string, HostFile>();
    for (let at = 1; at < fields.length; at += 2) files.set(fields[at - 1] ?? '', new HostFile(fields[at] ?? ''));
    parsed.push({ folder, files });
    return files;
  }
}
