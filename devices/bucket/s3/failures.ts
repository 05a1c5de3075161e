// Classifies the errors of requests to the store. Only names and numbers are passed on:
// a store's own message may repeat the access key.
import { codeOf, TapeError } from '../../../shared/system/errors.js';

interface SdkError {
  name?: unknown;
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
  $response?: { headers?: Record<string, string> };
}

const TRANSIENT_STATUSES = [408, 409, 429];
/** The 5xx statuses that no retry will change. */
const PERMANENT_SERVER_STATUSES = [501, 505, 507];
const TRANSIENT_NAMES = [
  'BadDigest',
  'IncompleteBody',
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'XAmzContentSHA256Mismatch',
];

/** Amazon's answers to a request that is sent to, or signed for, another region than the bucket's. */
const WRONG_REGION_STATUSES = [301, 307, 400];
/** The refusals of keys that have expired or been replaced. Ceph says only AccessDenied. */
const OLD_KEYS_NAMES = [
  'AccessDenied',
  'ExpiredToken',
  'InvalidAccessKeyId',
  'InvalidToken',
  'SignatureDoesNotMatch',
  'TokenRefreshRequired',
];

const KEYS_ADVICE = 'check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE and ~/.aws/credentials';
type Explanation = readonly [code: string, cause: string, advice: string];

/** No code here is ENOENT, which would mean that a tape is gone, or ENOSPC, which would mean that it is full. */
const REFUSALS: Record<string, Explanation> = {
  NoSuchBucket: ['ENXIO', 'the bucket does not exist', 'check its name, or make it'],
  InvalidBucketName: ['ENXIO', "the store does not take the bucket's name", 'check it'],
  BadEndpoint: ['ENXIO', "the store's endpoint is no URL", 'set AWS_ENDPOINT_URL as in https://HOST:PORT'],
  CredentialsProviderError: ['EACCES', 'no keys were found for the bucket', KEYS_ADVICE],
  ERR_INVALID_CHAR: ['EACCES', 'a key or the region contains a line end or another stray character', KEYS_ADVICE],
  InvalidAccessKeyId: ['EACCES', 'the store does not know the access key', KEYS_ADVICE],
  SignatureDoesNotMatch: ['EACCES', 'the store does not take the secret key', KEYS_ADVICE],
  ExpiredToken: [
    'EACCES',
    'the keys for the bucket have expired',
    'renew them in ~/.aws, or start again with new variables',
  ],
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

/** Returns a text such as "HTTP 503 SlowDown" or "ECONNRESET". */
function summaryOf(error: unknown): string {
  const status = statusOf(error);
  const name = nameOf(error);
  if (status === undefined) return name;
  return /^(Unknown|Error$|\d)/.test(name) ? `HTTP ${status}` : `HTTP ${status} ${name}`;
}

/** Whether the same request may succeed later. */
export function isTransient(error: unknown): boolean {
  if (error instanceof TapeError) return false;
  const name = nameOf(error);
  if (Object.hasOwn(REFUSALS, name)) return (error as SdkError).$metadata?.clockSkewCorrected === true;
  const status = statusOf(error);
  // Without a status no answer has come, and with a good one the answer broke off.
  if (status === undefined || status < 300) return true;
  if (status >= 500) return !PERMANENT_SERVER_STATUSES.includes(status);
  return TRANSIENT_STATUSES.includes(status) || TRANSIENT_NAMES.includes(name);
}

/** Returns the bucket's region, if the error may mean that the request went to another. */
export function regionNamedBy(error: unknown): string | undefined {
  const region = (error as SdkError).$response?.headers?.['x-amz-bucket-region'] ?? '';
  return WRONG_REGION_STATUSES.includes(statusOf(error) ?? 0) && /^[\w-]{1,60}$/.test(region) ? region : undefined;
}

export function mayBeOldKeys(error: unknown): boolean {
  return OLD_KEYS_NAMES.includes(nameOf(error));
}

/** The cause comes first, since a stock client is sent only 79 bytes. */
export function refusalError(error: unknown, place: string): TapeError {
  const name = nameOf(error);
  const fallback: Explanation = [
    statusOf(error) === 403 ? 'EACCES' : 'ENXIO',
    `the store refused a request with ${summaryOf(error)}`,
    "check AWS_ENDPOINT_URL, the keys and the store's own log",
  ];
  const [code, cause, advice] = Object.hasOwn(REFUSALS, name) ? REFUSALS[name]! : fallback;
  return new TapeError(code, `${cause} (${place}); ${advice}`);
}

/** The code is not EIO, which a reader would take for damage, and skip. */
export function outageError(error: unknown, place: string): TapeError {
  const advice = 'check the store, the network and AWS_ENDPOINT_URL';
  return new TapeError('ETIMEDOUT', `the bucket keeps failing with ${summaryOf(error)} (${place}); ${advice}`);
}
