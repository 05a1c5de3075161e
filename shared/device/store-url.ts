// s3://BUCKET/PREFIX names a store of virtual tapes, and s3://BUCKET/PREFIX/NAME one tape of it.
import { usageError } from '../system/errors.js';

export interface StoreLocation {
  bucket: string;
  /** The prefix has no slash at either end, and may be empty. */
  prefix: string;
}

const STORE_URL = /^s3:\/\/([^/]*)(.*)$/is;
const BUCKET_NAME = /^[a-z\d][\w.-]{1,253}[a-z\d]$/i;
/** A key has 1,024 bytes, and a tape's name may take 400 of them. */
const MAX_PREFIX_BYTES = 512;

export function isStoreUrl(text: string): boolean {
  return STORE_URL.test(text);
}

/** `what` names the setting in an error. The error never repeats the text, as a mistaken URL may contain a key. */
export function parseStoreUrl(text: string, what: string): StoreLocation {
  const [, bucket, path = ''] = STORE_URL.exec(text.trim()) ?? [];
  if (bucket === undefined) {
    throw usageError(`${what} takes s3://BUCKET/PREFIX; a gateway's own address goes in AWS_ENDPOINT_URL`);
  }
  if (!BUCKET_NAME.test(bucket)) {
    const cure = "write s3://BUCKET/PREFIX, and give the gateway and the keys in the AWS SDK's variables";
    throw usageError(`${what} has no usable bucket name; ${cure}`);
  }
  const parts = path.split('/').filter(Boolean);
  const prefix = parts.join('/');
  const hasOddPart = parts.some((part) => /^\.\.?$|[\p{Cc}\\?#]/u.test(part));
  if (hasOddPart || Buffer.byteLength(prefix) > MAX_PREFIX_BYTES) {
    const rule = `up to ${MAX_PREFIX_BYTES} bytes, without "..", ?, #, \\ or control characters`;
    throw usageError(`${what} has a path that cannot be used in a bucket; use ${rule}`);
  }
  return { bucket, prefix };
}

export function formatStoreUrl({ bucket, prefix }: StoreLocation): string {
  return prefix === '' ? `s3://${bucket}` : `s3://${bucket}/${prefix}`;
}

/** Returns the URL in its normal form, or throws. */
export function checkedStoreUrl(text: string, what: string): string {
  return formatStoreUrl(parseStoreUrl(text, what));
}

/** Splits the address of one tape. As elsewhere, the name may end in .tap. */
export function parseStoredTapeUrl(text: string): { store: string; name: string } {
  const { bucket, prefix: path } = parseStoreUrl(text, 'the address');
  if (path === '' || text.endsWith('/')) throw usageError('the address names no tape; write s3://BUCKET/PREFIX/NAME');
  const parts = path.split('/');
  const name = parts.pop()!.replace(/\.tap$/, '');
  return { store: formatStoreUrl({ bucket, prefix: parts.join('/') }), name };
}

/** The server's variable counts for local commands too, so that those in its container see its tapes. */
export function storeFromEnvironment(): string | undefined {
  for (const name of ['TAPEWIRE_STORE', 'TAPEWIRE_SERVE_STORE']) {
    const text = process.env[name]?.trim();
    if (text) return checkedStoreUrl(text, name);
  }
  return undefined;
}

/** The bucket of a local command, if it has one. A data folder that is named outranks a variable. */
export function chosenStore(store: string | undefined, dataFolder: string | undefined): string | undefined {
  return store ?? (dataFolder === undefined ? storeFromEnvironment() : undefined);
}
