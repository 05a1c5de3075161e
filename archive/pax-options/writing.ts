// Applies --pax-option to the headers that are written.
import { basename, dirname } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';
import { encodeName } from '../../shared/text/names.js';
import { ACCESS_ACL } from '../attributes/choice.js';
import { accessRecordsOf } from '../tar/access-records.js';
import { fitsOctal, MTIME, NAME, writeChecksum, writeNumber } from '../tar/block.js';
import { encodeGlobalHeader, type PaxEditor } from '../tar/encode-header.js';
import { splitTime, type Member } from '../tar/member.js';
import { xattrKey, type PaxSource } from '../tar/pax.js';
import type { HeaderLook, PaxRules } from './rules.js';

/** We write these only for a value that does not fit the header's own field. */
const NEEDED = ['path', 'linkpath', 'size', 'uid', 'gid'];

/** `signs` are the values of %d, %f and %n. */
function applyLook(header: Buffer, { name, seconds }: HeaderLook, signs: Record<string, string>): void {
  if (name !== undefined) {
    const values: Record<string, string> = { ...signs, p: String(process.pid), '%': '%' };
    const text = name.replace(/%(.)/gs, (sign, letter: string) => values[letter] ?? sign).replace(/\/+$/, '');
    encodeName(text).copy(header.fill(0, 0, NAME[1]), 0, 0, NAME[1]);
  }
  if (seconds !== undefined) writeNumber(header, MTIME, seconds);
  writeChecksum(header);
}

function isNeeded(key: string, { mtime }: Member): boolean {
  return NEEDED.includes(key) || (key === 'mtime' && !fitsOctal(Number(splitTime(mtime)[0]), MTIME));
}

function editedRecords(rules: PaxRules, records: PaxSource, member: Member): PaxSource {
  const own = records.filter(([key]) => !rules.overrides.has(key));
  const lost = own.find(([key]) => rules.deletes(key) && isNeeded(key, member));
  if (lost) throw new TapeError('ERR_FORMAT', `it needs the record ${lost[0]}, which --pax-option deletes`);
  return [...own.filter(([key]) => !rules.deletes(key)), ...rules.overrides];
}

export function paxEditorFor(rules: PaxRules): PaxEditor {
  return {
    records: (records, member) => editedRecords(rules, records, member),
    header(block, { name }) {
      // A tar that knows no pax restores this header as a file, which must not lead out of its folder.
      const folder = dirname(name).replace(/^(.*\/)?\.\.(\/|$)|^\/+/s, '') || '.';
      applyLook(block, rules.memberHeader, { d: folder, f: basename(name), n: '0' });
    },
  };
}

/** Whether any record of the member's access ACL will be written. */
export function keepsAcl(member: Member, rules: PaxRules | undefined): boolean {
  if (!member.xattrs?.has(ACCESS_ACL)) return false;
  if (!rules?.deletes(xattrKey(ACCESS_ACL))) return true;
  return accessRecordsOf(member).some(([key]) => key.endsWith('.acl.access') && !rules.deletes(key));
}

/** Gives the global header that `bytes` start with, if there is one, the name and the time that the rules ask for. */
export function withGlobalLook(bytes: Buffer, rules: PaxRules | undefined, volume: number): Buffer {
  if (rules && bytes.length > 0) applyLook(bytes, rules.globalHeader, { d: '', f: '', n: String(volume) });
  return bytes;
}

/** The label and the defaults share one header, since GNU tar forgets a global header when it meets the next. */
export function encodeArchiveStart(label: string | undefined, rules: PaxRules): Buffer {
  const records: PaxSource = label === undefined ? [] : [['GNU.volume.label', label]];
  records.push(...rules.defaults);
  return withGlobalLook(Buffer.concat(records.length > 0 ? encodeGlobalHeader(records) : []), rules, 1);
}
