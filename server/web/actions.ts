// What a POST to /api/NAME does with its JSON body.
import { changerOfVirtualDrive } from '../../devices/changers/local-changer.js';
import { isCount } from '../../devices/virtual/side-file.js';
import { changeTape, tapeInDrive } from '../../devices/virtual/tape-library.js';
import type { Changer } from '../../shared/device/changer.js';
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
  const changerIn = (body: Body): Changer => changerOfVirtualDrive(store, driveIn(body), 'client');
  const always = {
    load: (body: Body) => changerIn(body).change({ action: 'load', names: [tapeIn(body)] }),
    unload: (body: Body) => changerIn(body).change({ action: 'unload' }),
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
