// pax extended headers: records of the form "LENGTH key=value\n".
import { decodeName, encodeName } from '../../shared/text/names.js';
import { badHeader, usableTime } from './block.js';
import { NANOSECONDS } from './member.js';

/** A list and not a map, since the oldest sparse form repeats its keys. */
export type PaxRecords = [key: string, value: Buffer][];

/** Records that are to be written. */
export type PaxSource = [key: string, value: string | number | Buffer][];

function encodeRecord(key: string, value: string | number | Buffer): Buffer[] {
  const head = encodeName(` ${key}=`);
  const content = Buffer.isBuffer(value) ? value : encodeName(String(value));
  const rest = head.length + content.length + 1;
  // The length counts its own digits, which may add one more.
  const digits = String(rest + String(rest).length).length;
  return [Buffer.from(String(rest + digits)), head, content, Buffer.of(0x0a)];
}

export function encodePax(records: PaxSource): Buffer {
  return Buffer.concat(records.flatMap(([key, value]) => encodeRecord(key, value)));
}

export function decodePax(bytes: Buffer): PaxRecords {
  const records: PaxRecords = [];
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const [head, digits] = /^[ \t]*(\d+)[ \t]+/.exec(bytes.toString('latin1', at, at + 24)) ?? [];
    const record = bytes.subarray(at, at + Number(digits));
    const equals = record.indexOf('=');
    if (!head || record.length !== Number(digits) || record.at(-1) !== 0x0a || equals <= head.length) {
      throw badHeader('its pax records are malformed');
    }
    records.push([decodeName(record.subarray(head.length, equals)), record.subarray(equals + 1, -1)]);
    at += record.length;
  }
  return records;
}

export function paxNumber(value: Buffer | string, key: string): number {
  const text = value.toString();
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw badHeader(`its ${key} is not a usable number`);
}

export function decodePaxTime(value: Buffer): bigint {
  const [, sign, seconds, fraction = ''] = /^(-?)(\d{1,19})(?:\.(\d*))?$/.exec(value.toString('latin1')) ?? [];
  return usableTime(seconds === undefined ? undefined : BigInt(sign + seconds + fraction.slice(0, 9).padEnd(9, '0')));
}

export function encodePaxTime(time: bigint): string {
  const size = time < 0n ? -time : time;
  const fraction = `.${String(size % NANOSECONDS).padStart(9, '0')}`.replace(/\.?0*$/, '');
  return `${time < 0n ? '-' : ''}${size / NANOSECONDS}${fraction}`;
}

const SCHILY_XATTR = 'SCHILY.xattr.';
const LIBARCHIVE_XATTR = 'LIBARCHIVE.xattr.';

export function xattrKey(name: string): string {
  return SCHILY_XATTR + name.replaceAll('%', '%25').replaceAll('=', '%3D');
}

export function xattrsIn(records: PaxRecords): Map<string, Buffer> | undefined {
  // bsdtar writes both kinds, and escapes more in its names than GNU tar does. Its own kind is the exact one.
  const fromLibarchive = records.some(([key]) => key.startsWith(LIBARCHIVE_XATTR));
  const prefix = fromLibarchive ? LIBARCHIVE_XATTR : SCHILY_XATTR;
  const escape = fromLibarchive ? /%([\dA-F]{2})/gi : /%(25|3D)/g;
  let xattrs: Map<string, Buffer> | undefined;
  for (const [key, value] of records) {
    if (!key.startsWith(prefix)) continue;
    const escaped = encodeName(key.slice(prefix.length)).toString('latin1');
    const plain = escaped.replace(escape, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
    const name = decodeName(Buffer.from(plain, 'latin1'));
    xattrs ??= new Map();
    xattrs.set(name, fromLibarchive ? Buffer.from(value.toString('latin1'), 'base64') : Buffer.from(value));
  }
  return xattrs;
}
