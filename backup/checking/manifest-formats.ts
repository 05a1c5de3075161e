// The text of a manifest, in the forms that other programs check.
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { packageFile } from '../../shared/system/folders.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { encodeName } from '../../shared/text/names.js';
import type { Run } from '../records/run.js';

export interface ListedFile {
  path: string;
  sum: string;
  size: number;
}

export interface ManifestForm {
  /** The field of an index that has the checksum. */
  checksum: 'xxh64' | 'sha256';
  /** Refuses a path that the format cannot carry. */
  refusalOf?(path: string): Refusal | undefined;
  /** Returns why a checker may fail to check a path that is listed. */
  doubtAbout?(path: string): string | undefined;
  text(files: Iterable<ListedFile>, run: Run): Iterable<string>;
}

const ESCAPES: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };
/** These names would make a checker read its standard input. */
const STANDARD_INPUT = ['-', 'stdin'];

/** A line that starts with a backslash has an escaped name. */
function sumLines(needsEscapes: RegExp): ManifestForm['text'] {
  return function* (files) {
    for (const { path, sum } of files) {
      const name = STANDARD_INPUT.includes(path) ? `./${path}` : path;
      if (needsEscapes.test(name)) yield `\\${sum}  ${name.replace(/[\\\n\r]/g, (found) => ESCAPES[found] ?? found)}\n`;
      else yield `${sum}  ${name}\n`;
    }
  };
}

/** XML 1.0 has no way to write any other character, nor a byte that is not UTF-8. */
const NOT_IN_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;

/** A parser would turn a bare carriage return into a newline. */
function xmlText(text: string): string {
  return text.replace(/[&<>"\p{Cc}]/gu, (found) => `&#${found.charCodeAt(0)};`);
}

function xmlTime(date: Date): string {
  return date.toISOString().replace(/\.\d+Z$/, '+00:00');
}

function hashListStart({ id }: Run): string {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string };
  return `<?xml version="1.0" encoding="UTF-8"?>
<hashlist version="2.0" xmlns="urn:ASC:MHL:v2.0">
  <creatorinfo>
    <creationdate>${xmlTime(new Date())}</creationdate>
    <hostname>${xmlText(hostname())}</hostname>
    <tool version="${xmlText(version)}">tapewire</tool>
    <comment>The backup ${id}</comment>
  </creatorinfo>
  <processinfo>
    <process>flatten</process>
  </processinfo>
`;
}

/** ASC MHL calls a list that stands alone, without a history, flattened. Its schema forbids an empty `hashes`. */
function* hashList(files: Iterable<ListedFile>, run: Run): Generator<string> {
  yield hashListStart(run);
  let isEmpty = true;
  for (const { path, sum, size } of files) {
    if (isEmpty) yield '  <hashes>\n';
    isEmpty = false;
    yield `    <hash>
      <path size="${size}">${xmlText(path)}</path>
      <xxh64 action="original">${sum}</xxh64>
    </hash>
`;
  }
  yield `${isEmpty ? '' : '  </hashes>\n'}</hashlist>\n`;
}

const PATH_MAX = 4096;

/** Returns why no checker can open the path. */
export function doubtAboutLength(path: string): string | undefined {
  const isTooLong = path.length * 3 >= PATH_MAX && encodeName(path).length >= PATH_MAX;
  return isTooLong ? 'its path is too long for a checker to open' : undefined;
}

export const MANIFEST_FORMS = {
  // xxhsum knows escapes only from 0.8.2 on, and every version takes a backslash in a line without them.
  xxhsum: {
    checksum: 'xxh64',
    doubtAbout: (path) =>
      path.includes('\n') ? 'its name has a newline, so an xxhsum before 0.8.2 passes over it' : undefined,
    text: sumLines(/\n/),
  },
  sha256sum: { checksum: 'sha256', text: sumLines(/[\\\n\r]/) },
  mhl: {
    checksum: 'xxh64',
    refusalOf: (path) =>
      NOT_IN_XML.test(path) ? refusal('XML cannot carry its name; rename it, or choose another format') : undefined,
    text: hashList,
  },
} satisfies Record<string, ManifestForm>;

export type ManifestFormat = keyof typeof MANIFEST_FORMS;
