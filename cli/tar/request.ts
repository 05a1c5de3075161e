// From tar's arguments to the library's options. An option that the operation would ignore is refused.
import { statSync } from 'node:fs';
import type { AppendOptions } from '../../archive/append.js';
import type { Compression } from '../../archive/compression/kinds.js';
import type { CreateOptions } from '../../archive/create.js';
import type { ExtractOptions } from '../../archive/extract.js';
import { pathFrom } from '../../archive/system/folders.js';
import type { ArchiveFormat } from '../../archive/tar/member.js';
import { dialectNamed } from '../../protocol/dialects.js';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { KIB, parseCount, parseSize } from '../../shared/text/sizes.js';
import { parseDate } from '../dates.js';
import type { Given } from './arguments.js';
import { readNameList } from './name-lists.js';
import { OPERATION_ROWS, type Operation, type OptionName } from './option-table.js';

export type TarOptions = CreateOptions & AppendOptions & ExtractOptions;

export interface TarRequest {
  operation: Operation;
  addresses: [string, ...string[]];
  names: { path: string; cwd: string | undefined }[];
  options: TarOptions;
  multiVolume: boolean;
}

const WRITING: Operation[] = ['create', 'append', 'update'];
/** For these the names are those of files, and for the others those of members. */
const TAKING_FILES: Operation[] = [...WRITING, 'concatenate'];
const ONLY_WITH: Partial<Record<OptionName, Operation[]>> = {
  verify: TAKING_FILES,
  'to-stdout': ['extract', 'list'],
  'keep-old-files': ['extract'],
  'strip-components': ['extract', 'compare', 'list'],
  'listed-incremental': ['create', 'extract', 'list', 'compare'],
  incremental: ['create', 'extract', 'list', 'compare'],
  level: ['create'],
};

export function readsArchive({ operation }: TarRequest): boolean {
  return operation === 'list' || operation === 'extract' || operation === 'compare';
}

function operationOf(given: Given): Operation {
  const [operation, ...others] = OPERATION_ROWS.map(([[name]]) => name).filter((name) => given.has(name));
  if (!operation || others.length > 0) {
    throw usageError('give one of -c, -t, -x, -r, -u, -A, -d and --delete; see tapewire tar --help');
  }

  for (const [name, operations] of Object.entries(ONLY_WITH)) {
    if (given.has(name as OptionName) && !operations.includes(operation)) {
      throw usageError(`--${name} does nothing with --${operation}; leave it out`);
    }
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

/** A bare number counts KiB. 0 means no limit. */
function parseTapeLength(text: string, flag: string): number | undefined {
  const unit = /\d$/.test(text) ? KIB : 1;
  return parseSize(text, flag) * unit || undefined;
}

/** Each name with the folder of the -C options before it, and the folder that they all lead to. */
async function readNames(given: Given): Promise<{ names: TarRequest['names']; cwd: string | undefined }> {
  const names: TarRequest['names'] = [];
  let cwd: string | undefined;
  let endsWithNul = false;
  for (const { name, value } of given.inOrder) {
    if (name === 'directory') cwd = pathFrom(cwd, value);
    if (name === 'null') endsWithNul = true;
    if (name === 'operand') names.push({ path: value, cwd });
    if (name === 'files-from') {
      for (const path of await readNameList(value, { endsWithNul })) names.push({ path, cwd });
    }
  }
  return { names, cwd };
}

function checkNames(names: TarRequest['names'], given: Given, operation: Operation): void {
  if (names.some(({ path }) => path === '')) throw usageError('a name is empty; check the variables in the command');
  if (!TAKING_FILES.includes(operation)) {
    const folders = new Set(names.map(({ cwd }) => cwd));
    if (folders.size > 1) throw usageError('members are restored into one folder; give -C once, or run once for each');
    return;
  }
  const last = given.inOrder.findLast(({ name }) => ['directory', 'operand', 'files-from'].includes(name));
  if (last?.name === 'directory' && names.length > 0) {
    throw usageError('-C applies to the names after it, and there are none; move it forward');
  }
  if (names.length === 0 && !given.has('files-from')) throw usageError('name the files to store');
}

function addressesOf(given: Given): Pick<TarRequest, 'addresses' | 'multiVolume'> {
  const [first = process.env.TAPE || '-', ...others] = given.all('file');
  const multiVolume = given.has('multi-volume', 'tape-length', 'info-script');
  if (others.length > 0 && !multiVolume) throw usageError('several -f need -M');
  if (multiVolume && (first === '-' || others.includes('-'))) {
    throw usageError('a standard stream cannot be one of several volumes; name a file or a drive with -f');
  }
  return { addresses: [first, ...others], multiVolume };
}

async function optionsOf(given: Given): Promise<TarOptions> {
  const lists = await Promise.all(given.all('exclude-from').map((path) => readNameList(path)));
  const flag = (name: OptionName): true | undefined => given.has(name) || undefined;
  return {
    exclude: [...given.all('exclude'), ...lists.flat().flatMap((pattern) => [pattern, pattern.trimEnd()])],
    blockingFactor:
      given.read('record-size', (text, name) => parseSize(text, name) / 512) ??
      given.read('blocking-factor', parseCount),
    format: given.read('format', parseFormat) ?? (given.has('xattrs') ? 'pax' : undefined),
    label: given.last('label'),
    volumeSize: given.read('tape-length', parseTapeLength),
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
}

export async function readRequest(given: Given): Promise<TarRequest> {
  const operation = operationOf(given);
  const { addresses, multiVolume } = addressesOf(given);
  if (given.has('level') && !given.has('listed-incremental')) throw usageError('--level needs -g');
  if (given.all('files-from').includes('-') && addresses[0] === '-' && operation !== 'create') {
    throw usageError('the list and the archive cannot both come from standard input');
  }
  const { names, cwd } = await readNames(given);
  checkNames(names, given, operation);
  // A file carries its own folder.
  const options = { ...(await optionsOf(given)), cwd: TAKING_FILES.includes(operation) ? undefined : cwd };
  return { operation, addresses, names, options, multiVolume };
}
