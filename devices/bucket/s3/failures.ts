// Sorts what a request to the store can fail with. Only names and numbers are passed on:
// a store's own message may repeat the access key.
import { codeOf, TapeError } from '../../../shared/system/errors.js';

interface SdkError {
  name?: unknown;
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
}

const PASSING_STATUSES = [408, 409, 429];
/** These say that the store cannot or will not do it, however often it is asked. */
const LASTING_SERVER_STATUSES = [501, 505, 507];
const PASSING_NAMES = [
  'BadDigest',
  'IncompleteBody',
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'XAmzContentSHA256Mismatch',
];

const KEYS_CURE = 'check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE';
type Refusal = readonly [code: string, cause: string, cure: string];

/** None is ENOENT, which would mean that a tape is gone, or ENOSPC, which would mean that it is full. */
const REFUSALS: Record<string, Refusal> = {
  NoSuchBucket: ['ENXIO', 'the bucket does not exist', 'check its name, or make it'],
  InvalidBucketName: ['ENXIO', "the store does not take the bucket's name", 'check it'],
  BadEndpoint: ['ENXIO', "the store's endpoint is no URL", 'set AWS_ENDPOINT_URL as in https://HOST:PORT'],
  CredentialsProviderError: ['EACCES', 'no keys were found for the bucket', KEYS_CURE],
  ERR_INVALID_CHAR: ['EACCES', 'a key or the region holds a line end or another stray character', KEYS_CURE],
  InvalidAccessKeyId: ['EACCES', 'the store does not know the access key', KEYS_CURE],
  SignatureDoesNotMatch: ['EACCES', 'the store does not take the secret key', KEYS_CURE],
  ExpiredToken: ['EACCES', 'the keys for the bucket have expired', 'renew them'],
  AccessDenied: ['EACCES', 'the bucket denies access', 'the keys must be allowed to list, get, put and delete'],
  QuotaExceeded: [
    'EACCES',
    'the bucket is over its quota',
    'raise it, or remove the pieces of a tape that you can spare',
  ],
  AuthorizationHeaderMalformed: ['ENXIO', 'the store does not take the region or the keys', 'check AWS_REGION'],
};

export function statusOf(error: unknown): number | undefined {
  return (error as SdkError).$metadata?.httpStatusCode;
}

export function nameOf(error: unknown): string {
  const name = codeOf(error) ?? (error as SdkError).name;
  return typeof name === 'string' && /^[\w.]{1,60}$/.test(name) ? name : 'Error';
}

/** Such as "HTTP 503 SlowDown" or "ECONNRESET". */
function briefly(error: unknown): string {
  const status = statusOf(error);
  const name = nameOf(error);
  if (status === undefined) return name;
  return /^(Unknown|Error$|\d)/.test(name) ? `HTTP ${status}` : `HTTP ${status} ${name}`;
}

/** Whether the same request may succeed later. */
export function mayPass(error: unknown): boolean {
  if (error instanceof TapeError) return false;
  const name = nameOf(error);
  if (Object.hasOwn(REFUSALS, name)) return (error as SdkError).$metadata?.clockSkewCorrected === true;
  const status = statusOf(error);
  // Without a status no answer has come, and with a good one the answer broke off.
  if (status === undefined || status < 300) return true;
  if (status >= 500) return !LASTING_SERVER_STATUSES.includes(status);
  return PASSING_STATUSES.includes(status) || PASSING_NAMES.includes(name);
}

/** The cause comes first, since a stock client is sent only 79 bytes. */
export function refusalError(error: unknown, place: string): TapeError {
  const name = nameOf(error);
  const fallback: Refusal = [
    statusOf(error) === 403 ? 'EACCES' : 'ENXIO',
    `the store refused a request with ${briefly(error)}`,
    "check AWS_ENDPOINT_URL, the keys and the store's own log",
  ];
  const [code, cause, cure] = Object.hasOwn(REFUSALS, name) ? REFUSALS[name]! : fallback;
  return new TapeError(code, `${cause} (${place}); ${cure}`);
}

/** It is not EIO, which a reader takes for damage that it may pass. */
export function outageError(error: unknown, place: string): TapeError {
  const cure = 'check the store, the network and AWS_ENDPOINT_URL';
  return new TapeError('ETIMEDOUT', `the bucket keeps failing with ${briefly(error)} (${place}); ${cure}`);
}
