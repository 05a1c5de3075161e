// SIMH images built and parsed with no code of the product's.
import { readFileSync } from 'node:fs';

export function word(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export const MARK = word(0);

export function record(content, flags = 0) {
  const data = Buffer.from(content);
  const length = word(data.length + flags);
  return Buffer.concat([length, data, Buffer.alloc(data.length % 2), length]);
}

/** The records of each file. The last file is the one that no filemark has ended. Throws on bad framing. */
export function filesOn(path) {
  const bytes = readFileSync(path);
  const files = [[]];
  for (let at = 0; at < bytes.length; at += 4) {
    const length = bytes.readUInt32LE(at);
    if (length === 0) {
      files.push([]);
      continue;
    }
    files.at(-1).push(bytes.subarray(at + 4, at + 4 + length));
    at += 4 + length + (length % 2);
    if (bytes.readUInt32LE(at) !== length) throw new Error(`bad framing at byte ${at}`);
  }
  return files;
}

export const recordCountsOn = (path) => filesOn(path).map((records) => records.length);
export const textsOn = (path) => filesOn(path).map((records) => records.map(String));

/** What `count` reads give: a record's text, '' for a filemark, or an error's code. */
export async function reads(device, count) {
  const results = [];
  while (results.length < count) results.push(await device.read(1000).then(String, ({ code }) => code));
  return results;
}
