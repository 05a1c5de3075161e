// What `tapewire tape map --list` prints, as text and as JSON. Both are made piece by piece, as the tape is read.
import type { FileHead, TapeFile } from '../../archive/map/tape-map.js';
import { splitTime, type Member } from '../../archive/tar/member.js';
import { printable, quotedName } from '../../shared/text/quoting.js';
import { formatDate } from '../dates.js';
import { json } from '../json.js';

/** What became of one file's list. */
export interface ListOutcome {
  /** Why members may be missing, or are damaged. */
  problems: string[];
  /** Why a file that seems sound has no list. */
  unlisted?: string | undefined;
}

export interface ListFormat {
  beginFile(head: FileHead): string;
  member(member: Member): string;
  endFile(file: TapeFile, outcome: ListOutcome): string;
  end(): string;
}

const secondsOf = ({ mtime }: Member): number => Number(splitTime(mtime)[0]);

function nameText({ name, type, linkTarget }: Member): string {
  if (linkTarget === undefined) return quotedName(name);
  return `${quotedName(name)} ${type === 'symlink' ? '->' : 'link to'} ${quotedName(linkTarget)}`;
}

export class TextList implements ListFormat {
  private file: number | undefined;

  beginFile({ file, label, content }: FileHead): string {
    this.file = file;
    const words = [`file ${file}:`, label, content && `(${content})`];
    return `${printable(words.filter(Boolean).join(' '))}\n`;
  }

  member(member: Member): string {
    const kind = `${String(this.file).padStart(4)}  ${member.type.replace('-device', '').padEnd(12)}`;
    return `${kind} ${String(member.size).padStart(12)}  ${formatDate(secondsOf(member) * 1000)}  ${nameText(member)}\n`;
  }

  endFile({ file }: TapeFile, { problems, unlisted }: ListOutcome): string {
    const notes = problems.map((problem) => `file ${file} is INCOMPLETE: ${problem}`);
    if (unlisted) notes.push(`file ${file} is not listed: ${unlisted}`);
    return notes.map((note) => `${printable(note)}\n`).join('');
  }

  end(): string {
    return this.file === undefined ? 'The tape is blank.\n' : '';
  }
}

const oneLine = (value: object): string => json(value).join('').replace(/\n */g, ' ');

/** The array of `tape map --json`, with more fields. It is closed only at the end, so a part of it does not parse. */
export class JsonList implements ListFormat {
  private hasFiles = false;
  private hasMembers = false;

  beginFile({ file }: FileHead): string {
    const before = this.hasFiles ? ',' : '[';
    this.hasFiles = true;
    this.hasMembers = false;
    return `${before}\n  { "file": ${file}, "members": [`;
  }

  member(member: Member): string {
    const before = this.hasMembers ? ',' : '';
    this.hasMembers = true;
    const { name, type, size, mode, uid, gid, user, group, linkTarget, continuedAt } = member;
    const fields = { name, type, size, mtime: secondsOf(member), mode, uid, gid, user, group, linkTarget, continuedAt };
    return `${before}\n    ${oneLine(fields)}`;
  }

  endFile(file: TapeFile, { problems, unlisted }: ListOutcome): string {
    const complete = problems.length === 0 && unlisted === undefined;
    return `\n  ],${oneLine({ ...file, file: undefined, complete, problems, unlisted }).slice(1)}`;
  }

  end(): string {
    return this.hasFiles ? '\n]\n' : '[]\n';
  }
}
