// Calls the library for tar's operation. Each is loaded only when it is used.
import { addAbortSignal, type Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { pathFrom } from '../../archive/system/folders.js';
import { parseAddress } from '../../client/address.js';
import type { Target } from '../../client/open-address.js';
import { usageError } from '../../shared/system/errors.js';
import { readsArchive, type TarOptions, type TarRequest } from './request.js';

type RunOptions = TarOptions & { signal: AbortSignal };

function targetOf(request: TarRequest, stdout: Writable, signal: AbortSignal): Target {
  const [address] = request.addresses;
  if (address !== '-') return address;
  const reads = readsArchive(request);
  if (isatty(reads ? 0 : 1)) {
    const direction = reads ? 'read from' : 'written to';
    throw usageError(`an archive cannot be ${direction} a terminal; name it with -f, or set TAPE`);
  }
  return reads ? addAbortSignal(signal, process.stdin) : stdout;
}

async function list(target: Target, options: RunOptions): Promise<void> {
  const { listArchive } = await import('../../archive/list.js');
  const members = listArchive(target, options);
  // `onMember` prints each.
  for (;;) {
    const { done } = await members.next();
    if (done) return;
  }
}

async function extend({ operation, names }: TarRequest, address: string, options: RunOptions): Promise<unknown> {
  const { appendToArchive, updateArchive, concatenateArchives } = await import('../../archive/append.js');
  if (operation === 'append') return appendToArchive(address, names, options);
  if (operation === 'update') return updateArchive(address, names, options);
  const others = names.map(({ path, cwd }) =>
    parseAddress(path, options.forceLocal).remote ? path : pathFrom(cwd, path),
  );
  return concatenateArchives(address, others, options);
}

export async function perform(request: TarRequest, options: RunOptions, stdout: Writable): Promise<unknown> {
  const { operation, names } = request;
  const target = targetOf(request, stdout, options.signal);
  const reading = { ...options, members: names.map(({ path }) => path) };
  // The library itself refuses a stream where only an address will do.
  const address = target as string;
  switch (operation) {
    case 'create':
      return (await import('../../archive/create.js')).createArchive(target, names, options);
    case 'extract':
      return (await import('../../archive/extract.js')).extractArchive(target, reading);
    case 'compare':
      return (await import('../../archive/compare.js')).compareArchive(target, reading);
    case 'delete':
      return (await import('../../archive/delete.js')).deleteFromArchive(address, reading.members, options);
    case 'list':
      return list(target, reading);
    default:
      return extend(request, address, options);
  }
}
