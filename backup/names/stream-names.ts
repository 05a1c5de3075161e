// A stream's name is the path that it is restored under. Unlike a folder's, it has neither a host nor a slash in front.
import { usageError } from '../../shared/system/errors.js';
import { hostOf } from './host-names.js';
import { hasWildcard } from './wildcard-names.js';

/** With its number, a segment's name has to fit in one tar header. */
const MAX_BYTES = 88;

export function parseStreamName(text: string): string {
  const name = text.replace(/^(\.?\/)+/, '');
  if (name.split('/').some((part) => ['', '.', '..'].includes(part.trim())) || /[\p{Cc}\\]/u.test(name)) {
    throw usageError('expected the path of a file, such as "db/all.sql"');
  }
  if (hasWildcard(name)) throw usageError('a name cannot have *, ? or [ in it');
  if (hostOf(name) !== undefined) throw usageError('a name cannot start with a host; put ssh into the command');
  if (Buffer.byteLength(name) > MAX_BYTES) throw usageError(`a name takes up to ${MAX_BYTES} bytes`);
  return name;
}

/** Tells a stream from a folder, where the catalog may name either. */
export function isStreamName(source: string): boolean {
  return !source.startsWith('/') && hostOf(source) === undefined;
}
