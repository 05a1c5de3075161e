import { checkedChangerRequest, MAX_CHANGER_REQUEST_BYTES, type ChangerRequest } from '../protocol/changer-requests.js';
import { noChanger, type Changer, type ListedTape, type NewTapeOptions } from '../shared/device/changer.js';
import { throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import { MIB } from '../shared/text/sizes.js';
import { parseAddress, type Remote } from './address.js';
import { warnOfUnknownOptions } from './known-options.js';
import { localOptions, type AddressOptions } from './open-address.js';

/** The tapes that a drive can be given: virtual ones, or the cartridges of its library. */
export interface TapeChanger extends AsyncDisposable {
  list(): Promise<ListedTape[]>;
  create(name: string, options?: NewTapeOptions): Promise<void>;
  /**
   * Resolves when the first tape is ready, with the head at its start. Any others form a virtual drive's stack.
   * With `keepStack`, the tapes that were waiting stay behind them.
   */
  load(names: string | string[], options?: { keepStack?: boolean }): Promise<void>;
  /** Loads a tape that nobody can write. The drive remembers what it held, also after a crash. */
  borrow(name: string): Promise<void>;
  /** Gives the drive what it held before `borrow`. The head is at the end of the data, unless it was at the start. */
  giveBack(): Promise<void>;
  /** A cartridge goes to `slot`, or back to where it came from. */
  unload(options?: { slot?: number }): Promise<void>;
  protect(name: string, options?: { appendOnly?: boolean }): Promise<void>;
  unprotect(name: string): Promise<void>;
  delete(name: string): Promise<void>;
  close(): Promise<void>;
}

interface ReachedChanger extends Changer {
  end?(): void;
}

const MAX_LIST_BYTES = 64 * MIB;

async function reachServer(remote: Remote, drive: string, options: AddressOptions): Promise<ReachedChanger> {
  const { Connection } = await import('./connection.js');
  const connection = await Connection.to(remote, options);
  if (!connection.can('changer')) {
    connection.end();
    const cure = connection.server.kind === 'tapewire' ? 'upgrade Tapewire there' : 'run tapewire-rmt there';
    throw noChanger(`this server cannot change tapes; ${cure}`);
  }
  const encode = (request: ChangerRequest): Buffer => {
    const json = Buffer.from(JSON.stringify(request));
    if (json.length <= MAX_CHANGER_REQUEST_BYTES) return json;
    throw usageError(`the names take more than ${MAX_CHANGER_REQUEST_BYTES} bytes; give fewer`);
  };
  return {
    async list() {
      const json = encode({ drive, action: 'list' });
      return (await connection.fetchJson({ kind: 'changer', json }, MAX_LIST_BYTES)) as ListedTape[];
    },
    async change(change) {
      await connection.call({ kind: 'changer', json: encode({ drive, job: connection.job, ...change }) });
    },
    end: () => connection.end(),
  };
}

async function reachChanger(address: string, options: AddressOptions): Promise<ReachedChanger> {
  const { remote, path } = parseAddress(address, options.forceLocal);
  if (remote) return reachServer(remote, path, options);
  const { changerOf } = await import('../devices/changers/local-changer.js');
  return changerOf(path, 'administrator', await localOptions(path, options));
}

/** What users hold: it checks arguments, and names the address in each error. */
export function checkedChanger(changer: ReachedChanger, address?: string, signal?: AbortSignal): TapeChanger {
  const run = async <T>(operation: string, call: () => Promise<T>): Promise<T> => {
    try {
      throwIfAborted(signal);
      return await call();
    } catch (error) {
      throw toTapeError(error, address === undefined ? {} : { operation, address });
    }
  };
  const change: Changer['change'] = (wanted) =>
    run(wanted.action, () => {
      checkedChangerRequest({ drive: '', ...wanted });
      return changer.change(wanted);
    });
  const close = async (): Promise<void> => changer.end?.();
  return {
    list: () => run('list', () => changer.list()),
    create: (name, options) => change({ ...options, action: 'create', name }),
    load: (names, options) => change({ ...options, action: 'load', names: [names].flat() }),
    borrow: (name) => change({ action: 'borrow', name }),
    giveBack: () => change({ action: 'give-back' }),
    unload: (options) => change({ ...options, action: 'unload' }),
    protect: (name, options) => change({ ...options, action: 'protect', name }),
    unprotect: (name) => change({ action: 'unprotect', name }),
    delete: (name) => change({ action: 'delete', name }),
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** As `openChanger`, for our own jobs, whose options hold more than a user's may. */
export async function changerAt(address: string, options: AddressOptions): Promise<TapeChanger> {
  try {
    return checkedChanger(await reachChanger(address, options), address, options.signal);
  } catch (error) {
    throw toTapeError(error, { address });
  }
}

/** Reaches the changer of the drive at an address, here or on a server. The drive itself stays free. */
export async function openChanger(address: string, options: AddressOptions = {}): Promise<TapeChanger> {
  warnOfUnknownOptions(options);
  return changerAt(address, options);
}
