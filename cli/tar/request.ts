// From tar's arguments to the library's options.
import { usageError } from '../../shared/system/errors.js';
import type { Arguments } from './arguments.js';
import { OPERATION_ROWS, type Operation } from './option-table.js';
import { addressesOf, formatOptions, incrementalOptions, mediaOptions, remoteOptions } from './options/archive.js';
import { READING_OPERATIONS, STORING_OPERATIONS, type OptionContext, type TarOptions } from './options/context.js';
import {
  attributeOptions,
  choosingOptions,
  renamingOptions,
  restoringOptions,
  storingOptions,
} from './options/members.js';
import { messageOptions } from './options/messages.js';
import { readNames, type Name } from './options/names.js';

export interface TarRequest extends OptionContext {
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

export function readsArchive({ operation }: OptionContext): boolean {
  return READING_OPERATIONS.includes(operation);
}

function takesArchiveFromStdin({ addresses, operation }: Pick<TarRequest, 'addresses' | 'operation'>): boolean {
  return addresses.includes('-') && !STORING_OPERATIONS.includes(operation);
}

function takesListFromStdin(args: Arguments): boolean {
  return [...args.all('files-from'), ...args.all('exclude-from')].includes('-');
}

/** Whether a question can be answered on standard input. */
export function stdinIsFree(request: TarRequest): boolean {
  return !takesArchiveFromStdin(request) && !takesListFromStdin(request.args);
}

function operationOf(args: Arguments): Operation {
  const [operation, ...others] = OPERATION_ROWS.map(([[name]]) => name).filter((name) => args.has(name));
  if (!operation || others.length > 0) {
    throw usageError('give one of -c, -t, -x, -r, -u, -A, -d, --delete and --test-label; see tapewire tar --help');
  }
  return operation;
}

export async function readRequest(args: Arguments): Promise<TarRequest> {
  const operation = operationOf(args);
  const { addresses, multiVolume } = addressesOf(args);
  if (takesListFromStdin(args) && takesArchiveFromStdin({ addresses, operation })) {
    throw usageError('the list and the archive cannot both come from standard input');
  }
  const context = { args, operation, address: addresses[0] };
  const options: TarOptions = {};
  for (const read of GROUP_READERS) Object.assign(options, read(context));
  const { names, exclusions, cwd } = await readNames(context);
  options.exclude = exclusions;
  // A name carries its own folder.
  if (names.length === 0) options.cwd = cwd;
  return { ...context, addresses, names, options, multiVolume };
}
