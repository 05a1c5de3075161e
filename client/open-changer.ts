import { checkedChangerRequest } from '../protocol/changer-requests.js';
import type { Changer, ListedTape, NewTape } from '../shared/device/changer.js';
import { throwIfAborted, toTapeError } from '../shared/system/errors.js';
import { bytesOf, type Size } from '../shared/text/sizes.js';
import { DriveLink } from './drive-link.js';
import { warnOfUnknownOptions } from './known-options.js';
import type { AddressOptions } from './open-address.js';

export interface NewTapeOptions extends Omit<NewTape, 'capacity' | 'reserve'> {
  /** Record bytes up to the early warning. By default the disk is the only limit. */
  capacity?: Size | undefined;
  /** Record bytes that fit after the warning. */
  reserve?: Size | undefined;
}

/** The tapes that a drive can load: virtual tapes, or the cartridges of its library. */
export interface TapeChanger extends AsyncDisposable {
  list(): Promise<ListedTape[]>;
  create(name: string, options?: NewTapeOptions): Promise<void>;
  /**
   * Resolves when the first tape is ready, with the head at its start. Any others form a virtual drive's stack. With
   * `keepStack`, the tapes that were waiting stay in the stack after them.
   */
  load(names: string | string[], options?: { keepStack?: boolean }): Promise<void>;
  /** Loads a tape that nobody can write. The drive remembers its earlier tapes, even after a crash. */
  borrow(name: string): Promise<void>;
  /** Reloads the tapes from before `borrow`. The head is at the end of the data, unless it was at the start. */
  giveBack(): Promise<void>;
  /** A cartridge goes to `slot`, or back to where it came from. */
  unload(options?: { slot?: number }): Promise<void>;
  protect(name: string, options?: { appendOnly?: boolean }): Promise<void>;
  unprotect(name: string): Promise<void>;
  delete(name: string): Promise<void>;
  close(): Promise<void>;
}

/** The public wrapper of a changer: it checks arguments, and names the address in each error. */
export function checkedChanger(changer: Changer, link?: DriveLink, signal?: AbortSignal): TapeChanger {
  const address = link?.address;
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
  const close = async (): Promise<void> => link?.close();
  return {
    list: () => run('list', () => changer.list()),
    create: (name, options = {}) =>
      run('create', () => {
        const sizes = { capacity: bytesOf(options.capacity, 'capacity'), reserve: bytesOf(options.reserve, 'reserve') };
        return change({ ...options, ...sizes, action: 'create', name });
      }),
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

/** Opens the changer of the drive at an address, here or on a server. The drive itself stays free. */
export async function openChanger(address: string, options: AddressOptions = {}): Promise<TapeChanger> {
  warnOfUnknownOptions(options);
  const link = new DriveLink(address, options);
  try {
    return checkedChanger(await link.changer(), link, options.signal);
  } catch (error) {
    await link.close();
    throw toTapeError(error, { address });
  }
}
