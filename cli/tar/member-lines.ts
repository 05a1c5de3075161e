import { asksForAttributes, chosenAttributes } from '../../archive/attributes/choice.js';
import type { Action, Entry } from '../../archive/reporter.js';
import { splitTime, type Member, type MemberType } from '../../archive/tar/member.js';
import { printable, quotedName } from '../../shared/text/quoting.js';
import { formatDate } from '../dates.js';
import type { TarOptions } from './options/context.js';
import type { TarRequest } from './request.js';

const TYPE_LETTERS: Record<MemberType, string> = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  hardlink: 'h',
  'character-device': 'c',
  'block-device': 'b',
  fifo: 'p',
  label: 'V',
  continuation: 'M',
  unknown: '?',
};

function modeText(mode: number): string {
  const triplet = (shift: number, special: number, letter: string): string => {
    const bits = mode >> shift;
    const plainLetter = bits & 1 ? 'x' : '-';
    const specialLetter = bits & 1 ? letter : letter.toUpperCase();
    const last = mode & special ? specialLetter : plainLetter;
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${last}`;
  };
  return triplet(6, 0o4000, 's') + triplet(3, 0o2000, 's') + triplet(0, 0o1000, 't');
}

function nameSuffix({ type, linkTarget = '', continuedAt }: Member): string {
  if (type === 'symlink') return ` -> ${quotedName(linkTarget)}`;
  if (type === 'hardlink') return ` link to ${quotedName(linkTarget)}`;
  if (type === 'label') return '--Volume Header--';
  if (type === 'continuation') return `--Continued at byte ${continuedAt}--`;
  return '';
}

interface TimeStyle {
  isFull: boolean;
  utc: boolean;
}

function timeText(time: bigint, { isFull, utc }: TimeStyle): string {
  const [seconds, nanoseconds] = splitTime(time);
  const date = formatDate(Number(seconds) * 1000, isFull ? 'second' : 'minute', { utc });
  if (!isFull) return date;
  return date + `.${String(nanoseconds).padStart(9, '0')}`.replace(/\.?0*$/, '');
}

/** The lines that `tar -tvv` adds for the kinds of attribute that were asked for. */
function attributeLines({ selinuxLabel, acls, xattrs }: Member, options: TarOptions): string[] {
  const entriesOf = (text = ''): string[] => text.split(/[,\n]/).filter(Boolean);
  const acl = [...entriesOf(acls?.access), ...entriesOf(acls?.default).map((entry) => `default:${entry}`)];
  const lines: string[] = [];
  if (options.selinux && selinuxLabel) lines.push(`  s: ${selinuxLabel}`);
  if (options.acls && acl.length > 0) lines.push(`  a: ${acl.join()}`);
  if (!options.xattrs) return lines;
  // Without a pattern, GNU tar shows only the user's own.
  const xattrsInclude = options.xattrsInclude?.length ? options.xattrsInclude : ['user.*'];
  const shown = chosenAttributes(xattrs, { xattrsInclude, xattrsExclude: options.xattrsExclude });
  return [...lines, ...[...shown].map(([key, value]) => `  x: ${value.length} ${key}`)];
}

/** The sign behind the mode: + for an ACL, else . for a label, else * for other attributes. */
function attributeSign(lines: string[]): string {
  const has = (letter: string): boolean => lines.some((line) => line.startsWith(`  ${letter}:`));
  if (has('a')) return '+';
  if (has('s')) return '.';
  return has('x') ? '*' : ' ';
}

export function actionLine(action: Action): string {
  const name = quotedName(action.name);
  if (action.kind === 'backup') return `Renaming ‘${name}’ to ‘${quotedName(action.copy)}’`;
  return action.kind === 'verify' ? `Verify ${name}` : `tapewire: Deleting ‘${name}’`;
}

/** Formats lines in the layout of `tar -v`, whose columns only ever widen. */
export class MemberLines {
  private ownerWidth = 19;
  private dateWidth = 16;
  private readonly showsNewNames: boolean;
  private readonly showsBlocks: boolean;
  private readonly showsAttributes: boolean;
  private readonly timeStyle: TimeStyle;

  constructor(
    private readonly request: TarRequest,
    private readonly verbosity: number,
  ) {
    this.showsNewNames = request.args.has('show-transformed-names');
    this.showsBlocks = request.args.has('block-number');
    this.showsAttributes = asksForAttributes(request.options);
    this.timeStyle = { isFull: request.args.has('full-time'), utc: request.args.has('utc') };
  }

  linesFor({ givenName, member, block }: Entry): string[] {
    const { operation, options } = this.request;
    const name = quotedName(this.showsNewNames ? member.name : givenName);
    // GNU tar has passed the header by the time it restores or compares a member.
    const hasPassed = operation === 'extract' || operation === 'compare';
    const place = this.showsBlocks ? `block ${block + Number(hasPassed)}: ` : '';
    if (this.verbosity === 1) return [place + name];
    const attributes = this.showsAttributes ? attributeLines(member, options) : [];
    const sign = this.showsAttributes ? attributeSign(attributes) : '';
    const typeAndMode = TYPE_LETTERS[member.type] + modeText(member.mode) + sign;
    const line = `${place}${typeAndMode} ${this.columns(member)} ${name}${nameSuffix(member)}`;
    if (this.verbosity === 2) return [line];
    const listing = options.incremental ? (member.listing ?? []) : [];
    return [line, ...attributes.map(printable), ...listing.map((entry) => `${entry[0]} ${quotedName(entry.slice(1))}`)];
  }

  private columns(member: Member): string {
    const { user, group, uid, gid, device } = member;
    const owner = printable(this.request.options.numericOwner ? `${uid}/${gid}` : `${user || uid}/${group || gid}`);
    const size = device ? `${device.major},${device.minor}` : String(member.size);
    const time = timeText(member.mtime, this.timeStyle);
    this.ownerWidth = Math.max(this.ownerWidth, owner.length + 1 + size.length);
    this.dateWidth = Math.max(this.dateWidth, time.length);
    return `${owner}${size.padStart(this.ownerWidth - owner.length)} ${time.padEnd(this.dateWidth)}`;
  }
}
