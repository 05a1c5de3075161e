// From tar's arguments to the library's options.
import { usageError } from '../../shared/system/errors.js';
import type { Given } from './arguments.js';
import { OPERATION_ROWS, type Operation } from './option-table.js';
import { addressesOf, formatOptions, incrementalOptions, mediaOptions, remoteOptions } from './options/archive.js';
import { READING, TAKING_FILES, type Context, type TarOptions } from './options/context.js';
import {
  attributeOptions,
  choosingOptions,
  renamingOptions,
  restoringOptions,
  storingOptions,
} from './options/members.js';
import { messageOptions } from './options/messages.js';
import { readNames, type Name } from './options/names.js';

export interface TarRequest extends Context {
  addresses: [string, ...string[]];
  names: Name[];
  options: TarOptions;
  multiVolume: boolean;
}

const GROUP_READERS = [
  mediaOptions,
  remoteOptions,
  choosingOptions,
  storingOptions,
  restoringOptions,
  renamingOptions,
  attributeOptions,
  formatOptions,
  incrementalOptions,
  messageOptions,
];

export function readsArchive({ operation }: Context): boolean {
  return READING.includes(operation);
}

function takesArchiveFromStdin({ addresses, operation }: Pick<TarRequest, 'addresses' | 'operation'>): boolean {
  return addresses.includes('-') && !TAKING_FILES.includes(operation);
}

function takesListFromStdin(given: Given): boolean {
  return [...given.all('files-from'), ...given.all('exclude-from')].includes('-');
}

/** Whether a question can be answered on standard input. */
export function stdinIsFree(request: TarRequest): boolean {
  return !takesArchiveFromStdin(request) && !takesListFromStdin(request.given);
}

function operationOf(given: Given): Operation {
  const [operation, ...others] = OPERATION_ROWS.map(([[name]]) => name).filter((name) => given.has(name));
  if (!operation || others.length > 0) {
    throw usageError('give one of -c, -t, -x, -r, -u, -A, -d, --delete and --test-label; see tapewire tar --help');
  }
  return operation;
}

export async function readRequest(given: Given): Promise<TarRequest> {
  const operation = operationOf(given);
  const { addresses, multiVolume } = addressesOf(given);
  if (takesListFromStdin(given) && takesArchiveFromStdin({ addresses, operation })) {
    throw usageError('the list and the archive cannot both come from standard input');
  }
  const context = { given, operation, address: addresses[0] };
  const options: TarOptions = {};
  for (const read of GROUP_READERS) Object.assign(options, read(context));
  const { names, exclusions, cwd } = await readNames(context);
  options.exclude = exclusions;
  // A name carries its own folder.
  if (names.length === 0) options.cwd = cwd;
  return { ...context, addresses, names, options, multiVolume };
}
