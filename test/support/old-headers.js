// Headers as other tars have written them, built with no code of the product's.
const octal = (value, width, end = '\0') => value.toString(8).padStart(width - 1, '0') + end;

export const starNumber = (value) => octal(value, 12, ' ');

export function padded(content) {
  const bytes = Buffer.from(content, 'latin1');
  return Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512);
}

/** `more` has further fields, as text by offset. */
export function rawHeader(name, flag, size, more = {}) {
  const block = Buffer.alloc(512);
  const numbers =
    octal(0o755, 8) + octal(process.getuid(), 8) + octal(process.getgid(), 8) + octal(size, 12) + octal(1e9, 12);
  const fields = { 0: name, 100: numbers, 148: ' '.repeat(8), 156: flag, ...more };
  for (const [offset, text] of Object.entries(fields)) block.write(text, Number(offset), 'latin1');
  const sum = block.reduce((total, byte) => total + byte, 0);
  block.write(octal(sum, 7), 148, 'latin1');
  return block;
}

export const rawFile = (name, content) => [rawHeader(name, '0', content.length), padded(content)];

/** A file behind a pax header with these records. */
export function paxFile(name, records) {
  const lines = Object.entries(records).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    return `${rest.length + String(rest.length + 2).length}${rest}`;
  });
  const magic = { 257: 'ustar\x0000' };
  return [rawHeader('pax', 'x', lines.join('').length, magic), padded(lines.join('')), rawHeader(name, '0', 0, magic)];
}

export const rawArchive = (...parts) => Buffer.concat([...parts.flat(), Buffer.alloc(1024)]);
