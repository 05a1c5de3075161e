// Parses the keywords of GNU tar's --pax-option.
import { attempt, usageError } from '../../shared/system/errors.js';
import { matchesPattern } from '../../shared/text/wildcards.js';
import { fitsOctal, MTIME } from '../tar/block.js';
import { NANOSECONDS } from '../tar/member.js';
import { decodePaxTime } from '../tar/pax.js';

export interface PaxOptions {
  /**
   * Lists of keywords as for `--pax-option`, such as `delete=mtime,uname:=backup`. Times are seconds since 1970. A new
   * archive is then in the pax format.
   */
  paxOption?: string[] | undefined;
}

/** The name and the time in an extended header's own block. */
export interface HeaderLook {
  /** A template, with GNU tar's % signs. */
  name?: string;
  seconds?: number;
}

/** The records without which a sparse file, a listing or a volume is misread. */
const STRUCTURE = [
  ...['name', 'major', 'minor', 'realsize', 'numblocks', 'size', 'offset', 'numbytes', 'map'].map(
    (key) => `GNU.sparse.${key}`,
  ),
  ...['label', 'filename', 'size', 'offset'].map((key) => `GNU.volume.${key}`),
  'GNU.dumpdir',
];
const NOT_TO_BE_SET: Record<string, string> = {
  size: 'the data would no longer fit its header',
  path: 'every member would have the same name; use --transform',
  linkpath: 'every link would have the same target; use --transform',
};
const MAX_ID = 2 ** 32 - 1;

export function holdsTime(key: string): boolean {
  return /^((glob)?exthdr\.m|[amc])time$/.test(key);
}

function timeOf(key: string, value: string): bigint {
  const time = /^-?\d+(\.\d*)?$/.test(value) ? attempt(() => decodePaxTime(Buffer.from(value))) : undefined;
  if (time === undefined) {
    throw usageError(`in --pax-option, ${key} takes seconds since 1970 or {DATE}, not "${value}"`);
  }
  return time;
}

function headerSeconds(key: string, value: string): number {
  const seconds = Number(timeOf(key, value) / NANOSECONDS);
  if (fitsOctal(seconds, MTIME)) return seconds;
  throw usageError(`in --pax-option, ${key} takes a date from 1970 to 2242`);
}

function checkRecord(key: string, value: string): void {
  if (/^GNU\.(sparse\.|volume\.|dumpdir$)/.test(key)) {
    throw usageError(`--pax-option cannot set ${key}, since the archive would be misread`);
  }
  if (Object.hasOwn(NOT_TO_BE_SET, key)) throw usageError(`--pax-option cannot set ${key}: ${NOT_TO_BE_SET[key]}`);
  if (holdsTime(key)) timeOf(key, value);
  if ((key === 'uid' || key === 'gid') && !(/^\d+$/.test(value) && Number(value) <= MAX_ID)) {
    throw usageError(`in --pax-option, ${key} takes a number up to ${MAX_ID}, not "${value}"`);
  }
}

export class PaxRules {
  /** From `keyword=value`: for members that have no such record. */
  readonly defaults = new Map<string, string>();
  /** From `keyword:=value`: for every member. */
  readonly overrides = new Map<string, string>();
  readonly memberHeader: HeaderLook = {};
  readonly globalHeader: HeaderLook = {};
  private readonly deletions: string[] = [];

  constructor(lists: readonly string[]) {
    for (const keyword of lists.flatMap((list) => list.split(','))) if (keyword !== '') this.add(keyword);
    this.refuseDeleting(STRUCTURE, 'the archive would be misread');
  }

  deletes(key: string): boolean {
    return this.deletions.some((pattern) => matchesPattern(pattern, key));
  }

  refuseDeleting(keys: readonly string[], reason: string): void {
    const key = keys.find((candidate) => this.deletes(candidate));
    if (key) throw usageError(`--pax-option cannot delete ${key}, since ${reason}; name fewer keywords`);
  }

  private add(keyword: string): void {
    const [, key, colon, value = ''] = /^\s*([^=\0]*?)\s*(:?)=\s*([^\0]*)$/.exec(keyword) ?? [];
    if (!key) throw usageError(`--pax-option takes KEYWORD=VALUE or KEYWORD:=VALUE, not "${keyword}"`);
    if (key === 'delete') this.deletions.push(value);
    else if (/^(glob)?exthdr\./.test(key)) this.addLook(key, value);
    else {
      checkRecord(key, value);
      const records = colon ? this.overrides : this.defaults;
      // As in GNU tar, the first value counts.
      if (!records.has(key)) records.set(key, value);
    }
  }

  private addLook(key: string, value: string): void {
    const look = key.startsWith('glob') ? this.globalHeader : this.memberHeader;
    if (key.endsWith('exthdr.name')) look.name = value;
    else if (holdsTime(key)) look.seconds = headerSeconds(key, value);
    else throw usageError(`--pax-option has no keyword ${key}; a header has a name and an mtime`);
  }
}

/** Returns undefined if there are no keywords. Throws if one is invalid. */
export function paxRulesOf({ paxOption = [] }: PaxOptions): PaxRules | undefined {
  if (!Array.isArray(paxOption)) throw usageError('paxOption must be given as an array');
  return paxOption.length > 0 ? new PaxRules(paxOption) : undefined;
}
