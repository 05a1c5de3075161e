// Predicts what a run would do, without loading a tape, running a hook or changing anything.
import { Drive } from '../../archive/drive/drive.js';
import { missingDriveAt } from '../../client/missing-drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { Catalog } from '../catalog/catalog.js';
import type { Plan } from '../plan/plan.js';
import { candidatesFor, hasUnknownData, isWithheld, roomOn } from '../rotation/room.js';
import { rotates, Shelf, type Candidate } from '../rotation/shelf.js';
import type { BackupOptions } from '../storing/backup.js';
import { checkEncryption } from '../storing/encryption-checks.js';
import { estimateRun, totalOf, type EstimateOptions, type PartEstimate } from '../storing/estimate.js';
import { atLevelOrFull, checkedSources, checkPlanFits, chooseLevel, specifyRun } from '../storing/run-spec.js';
import { requireChainInChanger } from '../tapes/audit.js';
import { requireDrive } from '../tapes/drive-check.js';
import { requireTapesUnlessFirst } from '../tapes/own-drive.js';

export interface PredictedTape extends Candidate {
  /** The free bytes, or undefined if the changer does not know them or only the disk is the limit. */
  room: number | undefined;
}

export interface DryRun {
  level: number;
  /** The id of the run that this one would build on. */
  base: string | undefined;
  parts: PartEstimate[];
  bytes: number;
  /** The tapes in the order of use. After one whose room is unknown, the next is needed only if that one fills. */
  tapes: PredictedTape[];
  /** Whether a changer loads the tapes. If a person or a hook does, the run starts on the tape that is in the drive. */
  hasChanger: boolean;
  /** The pool's virtual tapes that the catalog does not know, if the run would look at them. */
  unknownTapes: string[];
  /** Why each of the pool's other tapes cannot be used. Set only if the tapes are known to be too few. */
  shortage: string[] | undefined;
}

function tapeOf({ name }: Candidate, listed: ListedTape[]): ListedTape | undefined {
  return listed.find((tape) => tape.name === name);
}

function tapesFor(
  bytes: number,
  candidates: Candidate[],
  listed: ListedTape[],
): { tapes: PredictedTape[]; fits: boolean } {
  const tapes: PredictedTape[] = [];
  let left = bytes;
  for (const candidate of candidates) {
    const tape = tapeOf(candidate, listed);
    if (!tape || hasUnknownData(candidate, tape)) continue;
    const room = roomOn(tape, candidate);
    const followsUnknownRoom = tapes.some((earlier) => earlier.room === undefined);
    tapes.push({ ...candidate, room });
    left -= room ?? 0;
    if (left <= 0 || followsUnknownRoom) break;
  }
  return { tapes, fits: left <= 0 || tapes.some(({ room }) => room === undefined) };
}

/** A run speaks of the withheld tapes when it takes a new one. */
function reportWithheld(shelf: Shelf, tapes: Candidate[], listed: ListedTape[], { onNotice }: BackupOptions): void {
  if (tapes.every(({ use }) => use === 'append')) return;
  for (const line of shelf.withheld(listed)) onNotice?.(line);
}

function tapesByName(shelf: Shelf, listed: ListedTape[], options: BackupOptions): PredictedTape[] {
  reportWithheld(shelf, shelf.byName, listed, options);
  const byName = shelf.byName.filter((candidate) => !isWithheld(candidate, tapeOf(candidate, listed)));
  const count = byName[0]?.use === 'append' ? 2 : 1;
  return byName.slice(0, count).map((candidate) => ({ ...candidate, room: undefined }));
}

/** Lists the changer's tapes. If the run would create a virtual drive, its first tape is included. */
async function tapesOfChanger(plan: Plan, options: BackupOptions): Promise<ListedTape[] | undefined> {
  const drive = new Drive(plan.tape, { ...options, onNotice: undefined });
  const listed = await drive.changer.list().finally(() => drive.close());
  if (drive.changer.failure && drive.usesChanger) throw drive.changer.failure;
  const missing = await missingDriveAt(plan.tape, options);
  if (!listed || !missing) return listed;
  return [missing.tape, ...listed.filter(({ name }) => name !== missing.tape.name)];
}

export async function dryRunBackup(
  plan: Plan,
  options: BackupOptions & Pick<EstimateOptions, 'onName'>,
): Promise<DryRun> {
  checkPlanFits(plan, options);
  const catalog = new Catalog(plan.catalog);
  await checkEncryption(plan, catalog, options);
  const sources = await checkedSources(plan, catalog, options);
  const wanted = options.level ?? chooseLevel(plan, catalog);
  await requireDrive(plan.tape, options);
  await requireTapesUnlessFirst(plan, catalog, options);
  const inChanger = await tapesOfChanger(plan, options);
  const listed = plan.onTapeChange === undefined ? inChanger : undefined;
  const spec = await atLevelOrFull(wanted, options, async (level) => {
    const tried = specifyRun(plan, level, sources, catalog);
    if (inChanger) requireChainInChanger(tried.chain, inChanger, catalog.runs);
    return tried;
  });
  const parts = await estimateRun(plan, catalog, spec, options);
  const totals = { level: spec.level, base: spec.base?.id, parts, bytes: totalOf(parts) };
  const shelf = new Shelf(plan, catalog, spec.chain);
  if (!listed) {
    return {
      ...totals,
      tapes: rotates(plan) ? tapesByName(shelf, inChanger ?? [], options) : [],
      hasChanger: false,
      unknownTapes: [],
      shortage: undefined,
    };
  }
  const candidates = candidatesFor(plan, shelf, listed);
  const { tapes, fits } = tapesFor(totals.bytes, candidates, listed);
  const tooSmall = new Map(tapes.map(({ name }) => [name, 'the run would fill it']));
  const reasons = rotates(plan) ? shelf.explain(listed, tooSmall) : ['no other tape is loaded or blank'];
  if (fits && rotates(plan)) reportWithheld(shelf, tapes, listed, options);
  const unknown = candidates
    .filter(
      (candidate) =>
        hasUnknownData(candidate, tapeOf(candidate, listed)) && !isWithheld(candidate, tapeOf(candidate, listed)),
    )
    .map(({ name }) => name);
  const runsOutOfBlanks = !fits || tapes.some(({ use }) => use === 'recycle');
  const unknownTapes = runsOutOfBlanks ? unknown : [];
  return { ...totals, tapes, hasChanger: true, unknownTapes, shortage: fits ? undefined : reasons };
}
