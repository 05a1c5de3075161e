// Calls the library for tar's operation. Each operation is loaded only when it is used.
import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { pathFrom } from '../../archive/system/paths.js';
import { isLocalPath } from '../../client/address.js';
import type { Target } from '../../client/open-address.js';
import { usageError } from '../../shared/system/errors.js';
import { STORING_OPERATIONS, type TarOptions } from './options/context.js';
import type { TarRequest } from './request.js';

type RunOptions = TarOptions & { signal: AbortSignal };

function checkIsNoTerminal(fd: 0 | 1): void {
  if (!isatty(fd)) return;
  const direction = fd === 0 ? 'read from' : 'written to';
  throw usageError(`an archive cannot be ${direction} a terminal; name it with -f, or set TAPE`);
}

function targetOf(address: string, { operation }: TarRequest, stdout: Writable, signal: AbortSignal): Target {
  if (address !== '-') return address;
  const writes = STORING_OPERATIONS.includes(operation);
  checkIsNoTerminal(writes ? 1 : 0);
  return writes ? stdout : addAbortSignal(signal, process.stdin);
}

async function list(target: Target, options: RunOptions): Promise<void> {
  const { listArchive } = await import('../../archive/list.js');
  const members = listArchive(target, options);
  // `onEntry` prints each member.
  for (;;) {
    const { done } = await members.next();
    if (done) return;
  }
}

async function store({ operation, names }: TarRequest, target: Target, options: RunOptions): Promise<unknown> {
  const sources = names.map(({ path, cwd, rules }) => ({ path, cwd, recursion: rules.recursion }));
  if (operation === 'create') return (await import('../../archive/create.js')).createArchive(target, sources, options);
  const { appendToArchive, updateArchive, concatenateArchives } = await import('../../archive/append.js');
  // The library itself refuses a stream where only an address will do.
  const address = target as string;
  if (operation === 'append') return appendToArchive(address, sources, options);
  if (operation === 'update') return updateArchive(address, sources, options);
  const others = names.map(({ path, cwd }) => (isLocalPath(path, options.forceLocal) ? pathFrom(cwd, path) : path));
  return concatenateArchives(address, others, options);
}

async function read(request: TarRequest, target: Target, options: RunOptions, stdout: Writable): Promise<unknown> {
  const members = request.names.map(({ path, cwd, rules }) => ({ name: path, cwd, ...rules }));
  const reading = { ...options, members };
  switch (request.operation) {
    case 'extract': {
      const output = request.args.has('to-stdout') ? stdout : undefined;
      return (await import('../../archive/extract.js')).extractArchive(target, { ...reading, output });
    }
    case 'compare':
      return (await import('../../archive/compare.js')).compareArchive(target, reading);
    case 'delete': {
      if (typeof target !== 'string') checkIsNoTerminal(1);
      const { deleteFromArchive } = await import('../../archive/delete.js');
      return deleteFromArchive(target as string | Readable, members, { ...options, output: stdout });
    }
    case 'test-label':
      return (await import('./test-label.js')).testLabel(target, reading);
    default:
      return list(target, reading);
  }
}

export function perform(request: TarRequest, base: RunOptions, stdout: Writable): Promise<unknown> {
  const [first, ...later] = request.addresses;
  const resolve = (address: string): Target => targetOf(address, request, stdout, base.signal);
  const options = request.multiVolume ? { ...base, volumes: later.map(resolve) } : base;
  if (STORING_OPERATIONS.includes(request.operation)) return store(request, resolve(first), options);
  return read(request, resolve(first), options, stdout);
}
