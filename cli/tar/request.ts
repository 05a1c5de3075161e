// From tar's arguments to the library's options. An option that the operation would ignore is refused.
import { statSync } from 'node:fs';
import type { AppendOptions } from '../../archive/append.js';
import type { Compression } from '../../archive/compression.js';
import type { CreateOptions } from '../../archive/create.js';
import type { ExtractOptions } from '../../archive/extract.js';
import { pathFrom } from '../../archive/system/folders.js';
import type { ArchiveFormat } from '../../archive/tar/member.js';
import { dialectNamed } from '../../protocol/dialects.js';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { KIB, parseCount, parseSize } from '../../shared/text/sizes.js';
import { parseDate } from '../dates.js';
import type { Argument } from './arguments.js';
import { readNameList } from './name-lists.js';
import { OPERATION_ROWS, type Operation, type OptionName } from './option-table.js';

export type TarOptions = CreateOptions & AppendOptions & ExtractOptions;

export class Given {
  constructor(private readonly parsed: Argument[]) {}

  all(name: Argument['name']): string[] {
    return this.parsed.filter((argument) => argument.name === name).map(({ value }) => value);
  }

  last(name: OptionName): string | undefined {
    return this.all(name).at(-1);
  }

  has(...names: OptionName[]): boolean {
    return this.parsed.some(({ name }) => names.includes(name as OptionName));
  }

  read<T>(name: OptionName, parse: (text: string, flag: string) => T): T | undefined {
    const text = this.last(name);
    return text === undefined ? undefined : parse(text, `--${name}`);
  }
}

export interface TarRequest {
  operation: Operation;
  addresses: string[];
  names: { path: string; cwd: string | undefined }[];
  options: TarOptions;
  multiVolume: boolean;
}

const WRITING: Operation[] = ['create', 'append', 'update'];
const ONLY_WITH: Partial<Record<OptionName, Operation[]>> = {
  verify: [...WRITING, 'concatenate'],
  'to-stdout': ['extract', 'list'],
  'keep-old-files': ['extract'],
  'strip-components': ['extract', 'compare', 'list'],
  'listed-incremental': ['create', 'extract', 'list', 'compare'],
  incremental: ['create', 'extract', 'list', 'compare'],
  level: ['create'],
};

function operationOf(given: Given): Operation {
  const chosen = OPERATION_ROWS.map(([[name]]) => name).filter((name) => given.has(name));
  if (chosen.length !== 1)
    throw usageError('give one of -c, -t, -x, -r, -u, -A, -d and --delete; see tapewire tar --help');
  const operation = chosen[0]!;
  for (const [name, operations] of Object.entries(ONLY_WITH)) {
    if (given.has(name as OptionName) && !operations.includes(operation))
      throw usageError(`--${name} does nothing with --${operation}; leave it out`);
  }
  return operation;
}

function compressionOf(given: Given): Compression | undefined {
  const named = (['gzip', 'bzip2', 'xz', 'zstd'] as const).filter((name) => given.has(name));
  const chosen = [...named, ...given.all('use-compress-program').map((program) => ({ program }))];
  if (chosen.length > 1) throw usageError('give one kind of compression');
  return chosen[0];
}

function parseNewer(text: string, flag: string): Date {
  if (!/^[./]/.test(text)) return parseDate(text, flag);
  try {
    // Rounded up, so that the file is not newer than itself.
    return new Date(Math.floor(statSync(fsPath(text)).mtimeMs) + 1);
  } catch (error) {
    throw usageError(`${flag} cannot take its date from ${text}: ${reasonOf(error)}`);
  }
}

function parseFormat(text: string): ArchiveFormat {
  const format = text.toLowerCase().replace('posix', 'pax');
  if (format === 'gnu' || format === 'pax' || format === 'ustar') return format;
  throw usageError(
    `tapewire tar writes gnu, pax and ustar, not "${text}"; for others, run GNU tar through Tapewire: tapewire run tar ...`,
  );
}

function parseLevel(text: string): 0 | undefined {
  // To GNU tar too, a higher level only means "go on from the snapshot".
  return parseCount(text, '--level') === 0 ? 0 : undefined;
}

async function namesOf(
  parsed: Argument[],
  operation: Operation,
): Promise<{ names: TarRequest['names']; cwd: string | undefined }> {
  const names: TarRequest['names'] = [];
  let cwd: string | undefined;
  let [endsWithNul, directoryIsLast] = [false, false];
  for (const { name, value } of parsed) {
    if (name === 'directory') cwd = pathFrom(cwd, value);
    if (name === 'null') endsWithNul = true;
    if (name === 'operand') names.push({ path: value, cwd });
    if (name === 'files-from') for (const path of await readNameList(value, endsWithNul)) names.push({ path, cwd });
    if (name === 'directory' || name === 'operand' || name === 'files-from') directoryIsLast = name === 'directory';
  }
  if (names.some(({ path }) => path === '')) throw usageError('a name is empty; check the variables in the command');
  if (WRITING.includes(operation) || operation === 'concatenate') {
    if (directoryIsLast && names.length > 0)
      throw usageError('-C applies to the names after it, and there are none; move it forward');
    return { names, cwd: undefined };
  }
  if (new Set(names.map((entry) => entry.cwd)).size > 1)
    throw usageError('members are restored into one folder; give -C once, or run once for each');
  return { names, cwd };
}

export async function readRequest(parsed: Argument[]): Promise<TarRequest> {
  const given = new Given(parsed);
  const operation = operationOf(given);
  const addresses = given.has('file') ? given.all('file') : [process.env.TAPE || '-'];
  const multiVolume = given.has('multi-volume', 'tape-length', 'info-script');
  if (addresses.length > 1 && !multiVolume) throw usageError('several -f need -M');
  if (multiVolume && addresses.includes('-'))
    throw usageError('a standard stream cannot be one of several volumes; name a file or a drive with -f');
  if (given.has('level') && !given.has('listed-incremental')) throw usageError('--level needs -g');
  if (given.all('files-from').includes('-') && addresses[0] === '-' && operation !== 'create')
    throw usageError('the list and the archive cannot both come from standard input');
  const { names, cwd } = await namesOf(parsed, operation);
  if (names.length === 0 && !given.has('files-from') && [...WRITING, 'concatenate'].includes(operation))
    throw usageError('name the files to store');

  const lists = await Promise.all(given.all('exclude-from').map((path) => readNameList(path, false)));
  const flag = (name: OptionName): true | undefined => given.has(name) || undefined;
  const options: TarOptions = {
    cwd,
    exclude: [...given.all('exclude'), ...lists.flat().flatMap((pattern) => [pattern, pattern.trimEnd()])],
    blockingFactor:
      given.read('record-size', (text, name) => parseSize(text, name) / 512) ??
      given.read('blocking-factor', parseCount),
    format: given.read('format', parseFormat) ?? (given.has('xattrs') ? 'pax' : undefined),
    label: given.last('label'),
    volumeSize:
      given.read('tape-length', (text, name) => parseSize(text, name) * (/\d$/.test(text) ? KIB : 1)) || undefined,
    compression: compressionOf(given),
    snapshot: given.last('listed-incremental'),
    incremental: given.has('incremental', 'listed-incremental'),
    level: given.read('level', parseLevel),
    newer: given.read('newer', parseNewer),
    stripComponents: given.read('strip-components', parseCount),
    xattrs: given.has('no-xattrs') ? false : flag('xattrs'),
    verify: flag('verify'),
    wildcards: flag('wildcards'),
    oneFileSystem: flag('one-file-system'),
    dereference: flag('dereference'),
    sparse: flag('sparse'),
    numericOwner: flag('numeric-owner'),
    absoluteNames: flag('absolute-names'),
    preservePermissions: flag('preserve-permissions'),
    keepOldFiles: flag('keep-old-files'),
    ignoreZeros: flag('ignore-zeros'),
    forceLocal: flag('force-local'),
    writeBehind: flag('write-behind'),
    window: given.read('window', parseSize),
    rshCommand: given.last('rsh-command'),
    rmtCommand: given.last('rmt-command'),
    dialect: given.read('dialect', (name) => dialectNamed(name).name),
  };
  return { operation, addresses, names, options, multiVolume };
}
