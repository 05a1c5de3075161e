import type { OpenFlags } from '../shared/device/device.js';
import type { Dialect } from './dialects.js';

/** The open flags, plus those that concern only the session. */
export interface WireFlags extends OpenFlags {
  /** Opens nothing, but takes the turn at the drive. */
  turn?: boolean | undefined;
  /** `sole` makes the turn keep out everybody, and `soleWriter` those who write records. */
  sole?: boolean | undefined;
  soleWriter?: boolean | undefined;
  /** Hexadecimal. An open with a job id ends only the holds of that job. */
  jobId?: string | undefined;
}

export const JOB_ID = /^[\da-f]{8,32}$/;

const ACCESS_MODES = ['read', 'write', 'read-write'] as const;
const ACCESS_NAMES = ['RDONLY', 'WRONLY', 'RDWR'];
const OPTION_NAMES = {
  create: 'CREAT',
  truncate: 'TRUNC',
  append: 'APPEND',
  exclusive: 'EXCL',
  nonBlocking: 'NONBLOCK',
} as const;
const OPTIONS = Object.keys(OPTION_NAMES) as (keyof typeof OPTION_NAMES)[];
/** The flags that have no number, and are sent by name alone. All but the first are our own. */
const EXTENSION_NAMES = {
  sync: 'SYNC',
  noRewind: 'NOREWIND',
  awaitsClose: 'BUFFERED',
  turn: 'TURN',
  sole: 'SOLE',
  soleWriter: 'SOLEWRITER',
  overwrite: 'OVERWRITE',
  replace: 'REPLACE',
} as const;
const JOB_PREFIX = 'JOB_';
const EXTENSIONS = Object.keys(EXTENSION_NAMES) as (keyof typeof EXTENSION_NAMES)[];
const IGNORED_NAMES = ['NOCTTY', 'RSYNC', 'ASYNC', 'LARGEFILE', 'TEXT', 'BINARY', 'PRIV', 'CLOEXEC', 'NOTICES'];

function fromBits(bits: number, dialect: Dialect): OpenFlags | undefined {
  const access = ACCESS_MODES[bits & 3];
  if (!access) return undefined;
  const flags: OpenFlags = { access };
  for (const option of OPTIONS) if (bits & dialect.flagBits[option]) flags[option] = true;
  return flags;
}

/**
 * Parses a number, names, or both, and returns undefined if it cannot. Names win, as they mean the same on every
 * system.
 */
export function decodeOpenFlags(line: string, dialect: Dialect): WireFlags | undefined {
  const [, number, names] = /^(\d{1,10})?\s*(\D.*)?$/.exec(line.trim()) ?? [];
  if (names === undefined) return number === undefined ? undefined : fromBits(Number(number), dialect);
  let bits = 0;
  const extensions: Partial<WireFlags> = {};
  for (const word of names.split('|')) {
    const name = word
      .trim()
      .replace(/^O_/, '')
      .replace('NDELAY', 'NONBLOCK')
      .replace(/^[DF]SYNC$/, 'SYNC');
    const option = OPTIONS.find((candidate) => OPTION_NAMES[candidate] === name);
    const extension = EXTENSIONS.find((candidate) => EXTENSION_NAMES[candidate] === name);
    const jobId = name.startsWith(JOB_PREFIX) ? name.slice(JOB_PREFIX.length) : '';
    if (option) bits |= dialect.flagBits[option];
    else if (ACCESS_NAMES.includes(name)) bits |= ACCESS_NAMES.indexOf(name);
    else if (extension) extensions[extension] = true;
    else if (JOB_ID.test(jobId)) extensions.jobId = jobId;
    else if (!IGNORED_NAMES.includes(name)) return undefined;
  }
  const flags = fromBits(bits, dialect);
  return flags && { ...flags, ...extensions };
}

/**
 * The number includes more than the access mode only when the server's dialect is known: one system's "create" is
 * another's "truncate".
 */
export function encodeOpenFlags(flags: WireFlags, dialect?: Dialect): string {
  const mode = ACCESS_MODES.indexOf(flags.access);
  const options = OPTIONS.filter((option) => flags[option]);
  const bits = options.reduce((sum, option) => sum | (dialect?.flagBits[option] ?? 0), mode);
  const names = [
    ACCESS_NAMES[mode],
    ...options.map((option) => OPTION_NAMES[option]),
    ...EXTENSIONS.filter((extension) => flags[extension]).map((extension) => EXTENSION_NAMES[extension]),
  ];
  if (flags.jobId) names.push(JOB_PREFIX + flags.jobId);
  return `${bits} ${names.map((name) => `O_${name}`).join('|')}`;
}
