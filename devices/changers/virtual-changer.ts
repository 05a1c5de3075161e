import type { ListedTape } from '../../shared/device/changer.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { SERVER_OWNER } from '../tape-user.js';
import { withPlaces } from '../virtual/inventory.js';
import {
  addDriveToLoad,
  changeTape,
  createTape,
  deleteTape,
  loadTapes,
  remainingStack,
  unloadDrive,
} from '../virtual/tape-library.js';
import type { TapeSettings } from '../virtual/tape-settings.js';
import type { TapeStore } from '../virtual/tape-store.js';
import type { PlainChange, PlainChanger } from './lending-changer.js';

/** Who asks for a change. No client can lift the append-only protection that the machine's administrator has set. */
export type Principal = 'administrator' | 'client';

/** The tapes of a store, as one of its drives sees them. */
export class VirtualChanger implements PlainChanger {
  constructor(
    private readonly store: TapeStore,
    private readonly drive: number,
    private readonly principal: Principal,
    private readonly maker = SERVER_OWNER,
  ) {}

  async list(wanted?: string[]): Promise<ListedTape[]> {
    const drives = await this.store.drives();
    const own = drives.get(this.drive);
    const stack = own ? remainingStack(own) : [];
    const tapes = await this.store.tapes(wanted && [...wanted, ...stack]);
    return withPlaces(tapes, drives).map((tape) => {
      const stackPosition = stack.indexOf(tape.name);
      return stackPosition < 0 ? tape : { ...tape, stackPosition };
    });
  }

  async change(change: PlainChange): Promise<void> {
    const { store, drive } = this;
    switch (change.action) {
      case 'create': {
        const { name, capacity = null, reserve, appendOnly } = change;
        const size = { capacity, ...(reserve !== undefined && { reserve }) };
        // The server's owner makes tapes for others too.
        const owner = this.maker === SERVER_OWNER ? null : this.maker;
        return createTape(store, name, { ...size, owner, ...(appendOnly && this.appendOnly()) });
      }
      case 'load':
        if (this.principal === 'administrator') await addDriveToLoad(store, drive, change.names);
        return loadTapes(store, drive, change.names, { keepStack: change.keepStack });
      case 'unload':
        if (change.slot !== undefined || change.toMailSlot) {
          throw usageError('virtual tapes have no slots; leave out the slot');
        }
        return unloadDrive(store, drive);
      case 'protect':
        return changeTape(store, change.name, (current) =>
          change.appendOnly ? { ...this.appendOnly(current), writeProtected: false } : { writeProtected: true },
        );
      case 'unprotect':
        return changeTape(store, change.name, (current) => this.unprotected(change.name, current));
      case 'delete':
        return deleteTape(store, change.name);
    }
  }

  private appendOnly(current?: TapeSettings): Partial<TapeSettings> {
    if (this.principal === 'administrator') return { appendOnly: true, clientMayLift: undefined };
    return current?.appendOnly ? {} : { appendOnly: true, clientMayLift: true };
  }

  private unprotected(name: string, { appendOnly, clientMayLift }: TapeSettings): Partial<TapeSettings> {
    if (appendOnly && !clientMayLift && this.principal === 'client') {
      const next = 'to allow appends to it, protect it as append-only; to allow all writes, unprotect it on the server';
      throw new TapeError('EACCES', `the tape "${name}" was made append-only on the server itself; ${next}`);
    }
    return { writeProtected: false, appendOnly: false, clientMayLift: undefined };
  }
}
