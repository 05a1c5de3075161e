import { join, resolve } from 'node:path';
import { z } from 'zod';
import { isLocalPath, parseAddress } from '../../client/address.js';
import { stateFolder } from '../../shared/system/folders.js';
import { parseCount } from '../../shared/text/counted.js';
import { DAY, HOUR, parseDuration } from '../../shared/text/durations.js';
import { parsedWith, pathIn, readTomlFile, strictTable } from '../../shared/text/toml-file.js';
import { isInside } from '../../shared/text/names.js';
import { MAX_RECIPIENTS, parseRecipient } from '../keys/recipients.js';
import { parseStreamName } from '../names/stream-names.js';
import { isOnAnotherHost, parseHostFolder, type HostFolder } from '../names/host-names.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { COPY_NAME, DEFAULT_PLAN_NAME, PLAN_NAME, withoutOrigin } from '../names/labels.js';
import { poolsOnServerOf } from './drive-places.js';

/** How many of the latest runs to keep, and for how many days, weeks and months one run each. */
export type Keep = Record<'last' | 'days' | 'weeks' | 'months', number>;

/** A command whose output is stored as a file of that name. */
export interface Stream {
  name: string;
  command: string;
}

/** Another drive that gets the plan's backups. */
export interface Copy extends Pick<Plan, 'tape' | 'tapes' | 'keep' | 'tokenFile' | 'onTapeChange'> {
  name: string;
  /** Undefined for every level. */
  levels?: number[] | undefined;
  /** The folder through which a run goes if one drive has to read and write it. */
  spool?: string | undefined;
}

export interface Plan {
  /** The path of the plan file. */
  file?: string;
  name: string;
  tape: string;
  /** Patterns for the names of the tapes that the plan may use. */
  tapes?: string[] | undefined;
  keep?: Keep | undefined;
  copies?: Copy[];
  /** Set in the plan that `planOfCopy` derives. */
  copyName?: string;
  /** Patterns for the tapes that are in the pool of another copy on the same server, and so not in this one. */
  othersTapes?: string[];
  blockingFactor: number;
  format: 'gnu' | 'pax';
  /** Every file gets an XXH64. `sha256` adds a SHA-256. */
  checksum?: 'xxh64' | 'sha256';
  /** The folders of this machine. Like `hostFolders` and `files`, they may contain wildcards. */
  folders: string[];
  hostFolders?: HostFolder[];
  files: string[];
  streams?: Stream[];
  exclude: string[];
  /** The recipients, sorted. */
  encryptTo?: string[] | undefined;
  keyFile?: string | undefined;
  compress?: boolean;
  verify: boolean;
  catalog: string;
  /** In milliseconds, as are `maxAge`, `waitForDrive` and `waitForHost`. */
  fullEvery: number;
  maxAge: number;
  waitForDrive: number;
  waitForHost: number;
  tokenFile?: string | undefined;
  metricsFile?: string | undefined;
  onStart?: string | undefined;
  onTapeChange?: string | undefined;
  onFinish?: string | undefined;
}

const MAX_KEPT = 100_000;
const NAME_RULE = 'expected up to 20 ASCII letters, digits, - and _';

function checkedAddress(address: string): string {
  parseAddress(address);
  return address;
}

const KEEP_COUNT = parsedWith((text, what) => parseCount(text, what, MAX_KEPT)).default(0);
const KEEP = strictTable({ last: KEEP_COUNT, days: KEEP_COUNT, weeks: KEEP_COUNT, months: KEEP_COUNT }).refine(
  (keep) => Object.values(keep).some((count) => count > 0),
  'it keeps nothing; give last, days, weeks or months, or leave it out to keep everything',
);

const TAPE_PATTERN = z.string().trim().min(1, 'expected a pattern such as "WEB*"');
const TAPES = z.union(
  [TAPE_PATTERN.transform((pattern) => [pattern]), z.array(TAPE_PATTERN).min(1, 'expected a pattern such as "WEB*"')],
  {
    error: 'expected a pattern such as "WEB*", or a list of them',
  },
);

const RECIPIENT = parsedWith(parseRecipient);
const RECIPIENTS = z
  .preprocess(
    (value) => (typeof value === 'string' ? [value] : value),
    z
      .array(RECIPIENT)
      .min(1, 'expected a public key; to store backups in clear, leave the key out')
      .max(MAX_RECIPIENTS, `expected up to ${MAX_RECIPIENTS} public keys`),
  )
  .transform((recipients) => [...new Set(recipients)].sort());

function haveDistinctNames(streams: Stream[]): boolean {
  return streams.every((one) => streams.every((other) => one === other || !isInside(one.name, other.name)));
}

const STREAM = strictTable({
  name: parsedWith(parseStreamName),
  command: z.string().regex(/^[^\0]*[^\0\s][^\0]*$/, 'expected a shell command'),
});
const STREAMS = z
  .custom(Array.isArray, 'expected [[streams]], with two pairs of brackets')
  .pipe(z.array(STREAM))
  .refine(haveDistinctNames, 'two have the same name, or one is named as the folder of another');

const LEVELS = z.array(parsedWith((text, what) => parseCount(text, what, 9))).min(1, 'expected a list such as [0]');

function copiesSchema(address: z.ZodType<string>, path: z.ZodType<string>): z.ZodType<Copy[]> {
  const copy = strictTable({
    name: z
      .string()
      .regex(new RegExp(`^${COPY_NAME}$`), NAME_RULE)
      .refine(
        (name) => name.toLowerCase() !== MAIN_COPY,
        `"${MAIN_COPY}" stands for the plan's own tapes; choose another`,
      ),
    tape: address,
    tapes: TAPES.optional(),
    keep: KEEP.optional(),
    levels: LEVELS.optional(),
    spool: path.optional(),
    'token-file': path.optional(),
    'on-tape-change': z.string().optional(),
  }).transform(({ 'token-file': tokenFile, 'on-tape-change': onTapeChange, ...keys }) => ({
    ...keys,
    tokenFile,
    onTapeChange,
  }));
  return z
    .custom(Array.isArray, 'expected [[copies]], with two pairs of brackets')
    .pipe(z.array(copy))
    .refine((all) => new Set(all.map(({ name }) => name.toLowerCase())).size === all.length, 'two have the same name');
}

const DURATION = parsedWith(parseDuration);

function schemaFor(file: string): z.ZodType<Plan> {
  const path = pathIn(file);
  const folder = z
    .string()
    .min(1, 'expected a path')
    .pipe(parsedWith((text) => parseHostFolder(text) ?? path.parse(text)) as z.ZodType<HostFolder | string, string>);
  const localFile = z
    .string()
    .refine((text) => !isOnAnotherHost(text), 'a single file must be on this machine; name its folder under "folders"')
    .pipe(path as z.ZodType<string, string>);
  const address = z
    .string()
    .min(1, "expected a drive's address")
    .pipe(parsedWith(checkedAddress) as z.ZodType<string, string>)
    // A local image is a path like any other in the file.
    .transform((tape) => (isLocalPath(tape) ? path.parse(tape) : tape));
  const table = strictTable({
    name: z
      .string()
      .regex(new RegExp(`^${PLAN_NAME}$`), NAME_RULE)
      .default(DEFAULT_PLAN_NAME),
    tape: address,
    tapes: TAPES.optional(),
    keep: KEEP.optional(),
    'full-every': DURATION.default(7 * DAY),
    // A day, with room for a timer that is late, and for the end of summer time.
    'max-age': DURATION.default(DAY + 2 * HOUR),
    'blocking-factor': parsedWith((text, what) => parseCount(text, what, 32767, 1)).default(128),
    format: z.enum(['pax', 'gnu']).default('pax'),
    checksum: z.enum(['xxh64', 'sha256']).default('xxh64'),
    folders: z.array(folder).default([]),
    files: z.array(localFile).default([]),
    streams: STREAMS.default([]),
    copies: copiesSchema(address, path).default([]),
    exclude: z.array(z.string()).default([]),
    'encrypt-to': RECIPIENTS.optional(),
    'key-file': path.optional(),
    compress: z.boolean().optional(),
    verify: z.boolean().default(false),
    catalog: path.optional(),
    'wait-for-drive': DURATION.default(HOUR),
    'wait-for-host': DURATION.default(2 * HOUR),
    'token-file': path.optional(),
    'metrics-file': path.optional(),
    'on-start': z.string().optional(),
    'on-tape-change': z.string().optional(),
    'on-finish': z.string().optional(),
  });
  return table.transform((keys) => ({
    file: resolve(file),
    name: keys.name,
    tape: keys.tape,
    tapes: keys.tapes,
    keep: keys.keep,
    copies: keys.copies,
    othersTapes: keys.tapes ? [] : poolsOnServerOf(keys.tape, keys.copies),
    blockingFactor: keys['blocking-factor'],
    format: keys.format,
    checksum: keys.checksum,
    folders: [...new Set(keys.folders.filter((entry) => typeof entry === 'string'))],
    hostFolders: keys.folders.filter((entry) => typeof entry !== 'string'),
    files: keys.files,
    streams: keys.streams,
    exclude: keys.exclude,
    encryptTo: keys['encrypt-to'],
    keyFile: keys['key-file'],
    // A drive cannot compress what is encrypted.
    compress: keys.compress ?? keys['encrypt-to'] !== undefined,
    verify: keys.verify,
    catalog: keys.catalog ?? join(stateFolder(), withoutOrigin(keys.name)),
    fullEvery: keys['full-every'],
    maxAge: keys['max-age'],
    waitForDrive: keys['wait-for-drive'],
    waitForHost: keys['wait-for-host'],
    tokenFile: keys['token-file'],
    metricsFile: keys['metrics-file'],
    onStart: keys['on-start'],
    onTapeChange: keys['on-tape-change'],
    onFinish: keys['on-finish'],
  }));
}

export function readPlan(file: string): Plan {
  return readTomlFile(file, 'the plan', schemaFor(file));
}
