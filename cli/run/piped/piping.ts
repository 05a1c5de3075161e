import { parseAddress, type Remote } from '../../../client/address.js';
import { MAX_RECORD_BYTES } from '../../../shared/device/device.js';
import { attempt } from '../../../shared/system/errors.js';

/** What is known of a program that only streams through one remote archive, and so can have a pipe in its place. */
export interface Piping {
  access: 'read' | 'write';
  /** As the user gave it. */
  address: string;
  recordSize: number;
  rmtCommand?: string | undefined;
  /** cpio needs nothing behind its trailer. tar may want the filemark. */
  program: 'tar' | 'cpio';
  /** `firstRecord` is that of an archive that is read, and `draft` is as for `withRelay`. */
  parameters(pipe: string, given: { firstRecord?: Buffer | undefined; draft?: string | undefined }): string[];
}

/** Parses the address, if GNU's programs take it for `host:path` too. */
export function remotePlaceOf(address: string | undefined): { remote: Remote; path: string } | undefined {
  const place = address === undefined ? undefined : attempt(() => parseAddress(address));
  return place?.remote && !place.remote.scheme ? { remote: place.remote, path: place.path } : undefined;
}

/** Returns undefined unless the count is plain digits and the size is possible. The program judges any other. */
export function recordSizeOf(count: string | undefined, unit: number): number | undefined {
  const size = /^[1-9]\d*$/.test(count ?? '') ? Number(count) * unit : Infinity;
  return size <= MAX_RECORD_BYTES ? size : undefined;
}

/** The word at `index` ends with `value`, which may be attached to its option. */
export function withValueReplaced(words: string[], index: number, value: string, replacement: string): string[] {
  return words.with(index, (words[index] ?? '').slice(0, -value.length) + replacement);
}
