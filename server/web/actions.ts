// What a POST to /api/NAME does with its JSON body.
import { isDeepStrictEqual } from 'node:util';
import { changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { isCount } from '../../devices/virtual/side-file.js';
import { changeTape, remainingStack, tapeInDrive } from '../../devices/virtual/tape-library.js';
import type { TapeChange } from '../../shared/device/changer.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { checkedFaults } from '../faults.js';
import type { Gatekeeper } from '../gatekeeper.js';

export type Body = Record<string, unknown>;

function tapeIn({ tape }: Body): string {
  if (typeof tape === 'string') return tape;
  throw usageError('"tape" must be the name of a tape');
}

export function actionsOf(gate: Gatekeeper): Map<string, (body: Body) => Promise<void>> {
  const { store } = gate.storage;
  const driveIn = ({ drive = 0 }: Body): number => {
    if (gate.policy.exports.contents.drives.includes(drive as number)) return drive as number;
    throw usageError('"drive" must be the number of a virtual drive');
  };
  /** `expected` is the stack that the sender saw, who must not eject a tape that has been loaded since. */
  const changeDrive = async (body: Body, change: TapeChange): Promise<void> => {
    const drive = driveIn(body);
    const record = body.expected === undefined ? undefined : (await store.drives()).get(drive);
    if (record && !isDeepStrictEqual(remainingStack(record), body.expected)) {
      throw new TapeError('ESTALE', "the drive's tapes have just changed; look at them, and try again");
    }
    await changerOfVirtualDrive(store, drive, 'client').change(change);
  };
  const always = {
    load: (body: Body) =>
      changeDrive(body, { action: 'load', names: [tapeIn(body)], keepStack: body.keepStack === true }),
    unload: (body: Body) => changeDrive(body, { action: 'unload' }),
    protect: (body: Body) => changeTape(store, tapeIn(body), { writeProtected: true }),
    // An append-only tape stays so: that is lifted only on the server itself.
    unprotect: (body: Body) => changeTape(store, tapeIn(body), { writeProtected: false }),
  };
  const forTesting = {
    async faults(body: Body) {
      gate.faults = checkedFaults(body);
    },
    async capacity(body: Body) {
      const { capacity } = body;
      if (capacity !== null && !isCount(capacity)) throw usageError('a capacity is a whole number of bytes, or null');
      const tape = await tapeInDrive(store, driveIn(body));
      if (tape === undefined) throw new TapeError('ENOMEDIUM', 'the drive holds no tape; load one');
      await changeTape(store, tape, { capacity: capacity as number | null });
    },
  };
  return new Map(Object.entries({ ...always, ...(gate.options.testing && forTesting) }));
}
