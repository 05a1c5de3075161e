// The tools that restore one host's files into their place.
import { mkdirSync } from 'node:fs';
import type { Job } from '../../archive/job.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { childOf, lookAt } from '../../archive/system/folders.js';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { hostOf } from '../hosts/host-names.js';
import type { Plan } from '../plan/plan.js';
import { Extras } from './extras.js';
import { FolderRestorer } from './folder-restorer.js';
import { InUse } from './in-use.js';
import { destinationOf, type Place } from './place.js';
import type { RestorePlan } from './restore-plan.js';
import type { Selection } from './selection.js';

export interface Target extends Place {
  extractor: Extractor;
  folders: FolderRestorer;
  inUse: InUse;
  /** Undefined unless the restore deletes. */
  extras: Extras | undefined;
}

/** Another host's set-id programs and devices must be of no use to this machine's users. */
const HOST_FOLDER_MODE = 0o700;

/** Each other host gets a folder of its own, unless it is restored alone. */
export function placeOf({ levels }: Selection, { only }: RestorePlan, to: string): Place {
  const host = hostOf(levels.parts[0].archive.folder);
  const isEnclosure = host !== undefined && !only;
  return { host, isEnclosure, to: isEnclosure ? childOf(to, `${host}:`) : to };
}

export function makeFolder(to: string, mode?: number): void {
  try {
    mkdirSync(fsPath(to), { recursive: true, mode });
  } catch (error) {
    const reason = `cannot make this folder: ${reasonOf(error)}; check --to`;
    throw new TapeError(codeOf(error) ?? 'EIO', reason, { address: to });
  }
}

export function extrasOf(
  place: Place,
  plan: Plan,
  { run }: RestorePlan,
  job: Job,
  preview?: (path: string) => void,
): Extras {
  const exclude = [...plan.exclude, ...run.exclude];
  return new Extras({ ...place, exclude, inUse: new InUse(plan, place, job), preview }, job);
}

function refuseOtherKind(): never {
  throw new TapeError('EEXIST', 'something of another kind has that name; move it away, or pass --delete');
}

function makeHostFolder(to: string): void {
  if (lookAt(to)?.isSymbolicLink()) throw new TapeError('ERR_OUTSIDE', 'this is a link; move it away', { address: to });
  makeFolder(to, HOST_FOLDER_MODE);
}

export function makeTarget(place: Place, plan: Plan, chosen: RestorePlan, deletes: boolean, job: Job): Target {
  if (place.isEnclosure) makeHostFolder(place.to);
  const extras = deletes ? extrasOf(place, plan, chosen, job) : undefined;
  const clearWay = extras ? (path: string): void => extras.clearWay(path) : refuseOtherKind;
  return {
    ...place,
    extras,
    inUse: new InUse(plan, place, job),
    folders: new FolderRestorer(place, clearWay, job),
    extractor: new Extractor(destinationOf(place), job, { exact: true, removeFolder: clearWay }),
  };
}

export function finishTarget({ extras, folders, extractor }: Target, job: Job): void {
  for (const { path, aside } of extras?.setAside ?? []) job.notice(`the file ${path} is kept, as ${aside}`);
  folders.lockAgain();
  extractor.finish();
}
