// File names are bytes. In a string, a byte that is not part of valid UTF-8 stands as the lone surrogate
// U+DC00 + byte, so every name survives the round trip.

const ESCAPED_BYTE = /[\udc80-\udcff]/u;

/** Returns the length of a valid UTF-8 sequence that starts with this byte. */
function lengthAfter(first: number): number {
  if (first < 0xe0) return first < 0x80 ? 1 : 2;
  return first < 0xf0 ? 3 : 4;
}

const LOWEST_CODE_POINT = [0, 0, 0x80, 0x800, 0x10000];
const ESCAPE = 0xdc00;

/** Returns the code point of the multi-byte sequence at `at`, or -1 if it is invalid. */
function codePointAt(bytes: Buffer, at: number, length: number): number {
  const first = bytes[at] ?? 0;
  if (first < 0xc2 || first > 0xf4) return -1;
  let point = first & (0xff >> (length + 1));
  for (let next = at + 1; next < at + length; next++) {
    const byte = bytes[next] ?? 0;
    if ((byte & 0xc0) !== 0x80) return -1;
    point = (point << 6) | (byte & 0x3f);
  }
  const isSurrogate = point >= 0xd800 && point < 0xe000;
  return isSurrogate || point < (LOWEST_CODE_POINT[length] ?? 0) || point > 0x10ffff ? -1 : point;
}

/** Allocates nothing per byte, since one header's text may take megabytes. */
function decodeWithEscapes(bytes: Buffer): string {
  const units = Buffer.allocUnsafe(2 * bytes.length);
  let end = 0;
  for (let at = 0; at < bytes.length;) {
    const first = bytes[at] ?? 0;
    const length = lengthAfter(first);
    const point = length === 1 ? first : codePointAt(bytes, at, length);
    if (point > 0xffff) end += units.write(String.fromCodePoint(point), end, 'utf16le');
    else end = units.writeUInt16LE(point < 0 ? ESCAPE + first : point, end);
    at += point < 0 ? 1 : length;
  }
  return units.toString('utf16le', 0, end);
}

export function decodeName(bytes: Buffer): string {
  const text = bytes.toString();
  return text.includes('\ufffd') ? decodeWithEscapes(bytes) : text;
}

export function encodeName(name: string): Buffer {
  if (!ESCAPED_BYTE.test(name)) return Buffer.from(name);
  // Each escaped byte becomes the three bytes of U+FFFD here, and is then put in their place.
  const bytes = Buffer.from(name);
  let from = 0;
  let end = 0;
  for (let at = 0; at < name.length; at++) {
    const unit = name.charCodeAt(at);
    const length = lengthAfter(bytes[from] ?? 0);
    const isEscape = unit >= ESCAPE + 0x80 && unit <= ESCAPE + 0xff;
    if (isEscape) bytes[end] = unit - ESCAPE;
    else if (end < from) bytes.copyWithin(end, from, from + length);
    end += isEscape ? 1 : length;
    from += length;
    if (length === 4) at++;
  }
  return bytes.subarray(0, end);
}

/** Returns the name in the form that `node:fs` passes on unchanged. */
export function fsPath(name: string): string | Buffer {
  return ESCAPED_BYTE.test(name) ? encodeName(name) : name;
}

export function isInside(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}
