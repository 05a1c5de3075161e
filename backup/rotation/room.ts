// Which tapes the next run could write on, and how much they take.
import type { Drive } from '../../archive/drive/drive.js';
import { namesInStack, reasonNotToRecycle, type ListedTape } from '../../shared/device/changer.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { reasonOf } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { saveRoom, type Room } from '../catalog/room-note.js';
import type { Plan } from '../plan/plan.js';
import { mayBeBlank } from '../tapes/tape-supply.js';
import { isInPool, rotates, Shelf, type Candidate } from './shelf.js';

/** A plan without a pool uses the tape in the drive, then the drive's stack, and then any blank tape. */
export function candidatesFor(plan: Plan, shelf: Shelf, listed: ListedTape[]): Candidate[] {
  if (rotates(plan)) return shelf.candidates(listed);
  const loaded = namesInStack(listed).map((name): Candidate => ({ name, use: 'append' }));
  const others = listed.filter((tape) => mayBeBlank(tape) && isInPool(tape.name, plan));
  return [
    ...loaded,
    ...others
      .filter(({ name }) => shelf.runsOn(name).length === 0)
      .map(({ name, imageBytes }): Candidate => ({ name, use: imageBytes === 0 ? 'blank' : 'unknown' })),
  ];
}

export function roomOn({ capacity, imageBytes = 0 }: ListedTape, { use }: Candidate): number | undefined {
  if (typeof capacity !== 'number') return undefined;
  return use === 'append' ? Math.max(0, capacity - imageBytes) : capacity;
}

/** Whether a virtual tape has data that the catalog does not know. It is most likely another plan's. */
export function hasUnknownData({ use }: Candidate, tape: ListedTape | undefined): boolean {
  return use === 'unknown' && tape?.imageBytes !== undefined;
}

/** Whether the server would refuse to let the run empty the tape. */
export function isWithheld({ use }: Candidate, tape: ListedTape | undefined): boolean {
  return use !== 'append' && tape?.imageBytes !== 0 && reasonNotToRecycle(tape) !== undefined;
}

function sumOf(rooms: (number | undefined)[]): number | undefined {
  return rooms.includes(undefined) ? undefined : rooms.reduce((sum: number, room) => sum + room!, 0);
}

function leastOf(...limits: (number | undefined)[]): number | undefined {
  const known = limits.filter((limit) => limit !== undefined);
  return known.length > 0 ? Math.min(...known) : undefined;
}

/** Every cartridge of a library is taken to be as large as the one that the drive has reported on. */
function roomInChanger(plan: Plan, shelf: Shelf, listed: ListedTape[], health: DriveHealth): Room {
  const byName = new Map(listed.map((tape) => [tape.name, tape]));
  const usable = candidatesFor(plan, shelf, listed)
    .map((candidate) => ({ ...candidate, tape: byName.get(candidate.name)! }))
    .filter((each) => !hasUnknownData(each, each.tape) && !isWithheld(each, each.tape) && !each.tape.writeProtected);
  const current = usable[0]?.use === 'append' ? usable[0] : undefined;
  const rooms = usable.map((each) => roomOn(each.tape, each) ?? (each === current ? health.roomLeft : health.capacity));
  const uses = usable
    .filter((each) => each !== current)
    .map(({ use, tape }) => (tape.imageBytes === 0 ? 'blank' : use));
  const recycled = usable.filter(({ use }) => use === 'recycle').map(({ tape }) => tape.imageBytes);
  const count = (wanted: Candidate['use']): number => uses.filter((use) => use === wanted).length;
  return {
    tape: current?.name,
    bytesOnTape: current && leastOf(rooms[0], health.diskFree),
    bytes: leastOf(sumOf(rooms), sumOf([health.diskFree, ...recycled])),
    blankTapes: count('blank'),
    expiredTapes: count('recycle'),
    unreadTapes: count('unknown'),
    hasChanger: true,
    diskFree: health.diskFree,
  };
}

function roomByHand(plan: Plan, shelf: Shelf, health: DriveHealth): Room {
  const roomLeft = health.roomLeft ?? health.diskFree;
  return {
    tape: shelf.current,
    bytesOnTape: roomLeft,
    // The plan's command may have any number of tapes.
    bytes: plan.onTapeChange === undefined ? roomLeft : undefined,
    blankTapes: 0,
    expiredTapes: rotates(plan) ? shelf.byName.filter(({ use }) => use === 'recycle').length : 0,
    unreadTapes: 0,
    hasChanger: false,
    diskFree: health.diskFree,
  };
}

/** Never throws, since the job's work is stored by now. `health` is what the drive has said of its last tape. */
export async function noteRoom(plan: Plan, catalog: Catalog, drive: Drive, health: DriveHealth): Promise<void> {
  try {
    drive.changer.forgetList();
    const listed = drive.usesChanger ? await drive.changer.list() : undefined;
    const shelf = new Shelf(plan, catalog);
    await saveRoom(
      catalog.folder,
      listed ? roomInChanger(plan, shelf, listed, health) : roomByHand(plan, shelf, health),
    );
  } catch (error) {
    drive.notice(`warning: the catalog could not note how much room is left: ${reasonOf(error)}`);
  }
}
