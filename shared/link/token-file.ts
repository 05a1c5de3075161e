import { usageError } from '../system/errors.js';
import { readTextFile } from '../text/text-file.js';

export const MAX_TOKEN_BYTES = 1024;

/** Never quotes the token: an error may end up in a log. */
export function checkedToken(text: string, source: string): string {
  const token = text.trim();
  if (/^[!-~]+$/.test(token) && token.length <= MAX_TOKEN_BYTES) return token;
  throw usageError(`${source} must contain one token: a single word of up to ${MAX_TOKEN_BYTES} ASCII characters`);
}

export function readTokenFile(path: string): string {
  return checkedToken(readTextFile(path, 'the token file'), `the token file ${path}`);
}
