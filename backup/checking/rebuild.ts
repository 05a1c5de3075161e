// Rebuilds the catalog from tapes, which may come in any order and be of any copy. It reads labels and indexes, and data
// only where a run has no usable index.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { describeError, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { AllCopies, changeCatalogs, copyNamesIn } from '../catalog/all-copies.js';
import { Catalog } from '../catalog/catalog.js';
import { forgetUnknownBackups } from '../catalog/unknown-backups.js';
import { Findings } from '../catalog/findings.js';
import { KEY_ADVICE } from '../keys/keyring.js';
import { copyNameOf, folderOfCopy, MAIN_COPY } from '../names/copy-names.js';
import type { VolumeLabel } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { basesOf, tapeArchivesOf, type Run } from '../records/run.js';
import { withDrives, type BackupContext, type PlanDrives } from '../tapes/own-drive.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { Inventory } from './inventory.js';
import { ownLabels } from './own-labels.js';
import { CopyRebuild, isWorthReading, type Rebuilt, type RebuildTools } from './rebuild-copy.js';

interface WholeRebuild extends Rebuilt {
  /** Which tapes were not read, in words. */
  gap?: string | undefined;
}

function isIndexWanted({ run: id, copyId }: VolumeLabel, { copies }: AllCopies): boolean {
  const known = copies.get(copyNameOf(copyId))?.find(id);
  return !known || isWorthReading(known) || !tapeArchivesOf(known).some((archive) => archive.copyId === copyId);
}

/** Reads the tapes of each drive of the plan. Returns which tapes were not read, in words. */
async function readAllTapes(drives: PlanDrives, inventory: Inventory, { signal }: BackupContext): Promise<string[]> {
  const all = [...new Set(drives.names.map((name) => drives.of(name)))];
  const gaps: string[] = [];
  const failures: unknown[] = [];
  for (const drive of all) {
    inventory.hasMoreDrives = drive !== all.at(-1);
    try {
      await inventory.readTapes(await drives.take(drive));
      if (drive.changer.failure) gaps.push('the changer could not list its tapes, so they were NOT read');
      if (inventory.hasMoreDrives) await drive.changer.putBack();
    } catch (error) {
      throwIfAborted(signal);
      failures.push(error);
      gaps.push(`the tapes of ${drive.address} were NOT all read (${describeError(error)})`);
    }
  }
  if (failures.length === all.length) throw failures[0];
  const unread = [...inventory.unread.values()];
  if (unread.length === 0) return gaps;
  return [`these tapes of the changer were NOT read: ${unread.join(', ')}`, ...(all.length > 1 ? gaps : [])];
}

/** Anybody can write an archive in clear under a label of ours, and no encrypted backup has or builds on one. */
async function leaveOutForgeries(rebuilds: Map<Catalog, Rebuilt>): Promise<void> {
  const runs = [...rebuilds.keys()].flatMap((catalog) => catalog.runs);
  const mustBeEncrypted = new Set(runs.flatMap((run) => (run.recipients ? [run.id, ...basesOf(run)] : [])));
  for (const [catalog, result] of rebuilds) {
    for (const { id, archives } of result.added) {
      if (!mustBeEncrypted.has(id) || archives.every(({ framing }) => framing?.ageHeader)) continue;
      await catalog.forget(id);
      result.losses.push(`the backup ${id} is left out: it was encrypted, and what is now under its label is not`);
    }
    result.added = result.added.filter(({ id }) => catalog.find(id));
  }
}

/** A backup in clear may be older than the key, or a forgery. Only the user can tell. */
function warnOfRunsInClear(added: Run[], reporter: Reporter): void {
  const ids = added.filter(({ recipients }) => !recipients).map(({ id }) => id);
  if (ids.length === 0) return;
  reporter.noticeOnce(`warning: these backups are not encrypted, so the key proves nothing of them: ${ids.join(', ')}`);
}

function combined(results: Rebuilt[], all: AllCopies, { errors }: Inventory): Rebuilt {
  const added = all.runs.filter(({ id }) => results.some((result) => result.added.some((run) => run.id === id)));
  const losses = [...results.flatMap((result) => result.losses), ...errors];
  for (const run of added) {
    const base = basesOf(run).find((id) => !all.find(id));
    if (base) losses.push(`the backup ${run.id} builds on ${base}, which is on none of these tapes`);
  }
  return {
    added,
    losses: [...new Set(losses)],
    unfinished: [...new Set(results.flatMap(({ unfinished }) => unfinished))],
  };
}

async function addToCopies(tools: Omit<RebuildTools, 'finderFor'>, context: BackupContext): Promise<Rebuilt> {
  const { all, inventory } = tools;
  const rebuilds = new Map<Catalog, Rebuilt>();
  for (const [name, catalog] of all.copies) {
    const findings = new Findings();
    const finders = new Map<Drive, VolumeFinder>();
    const finderFor: RebuildTools['finderFor'] = ({ drive }) => {
      if (!finders.has(drive)) finders.set(drive, new VolumeFinder(drive, catalog, findings, context));
      return finders.get(drive)!;
    };
    const labels = inventory.labels.filter(({ copyId }) => copyNameOf(copyId) === name);
    const rebuild = new CopyRebuild(catalog, labels, { ...tools, finderFor });
    await rebuild.addRuns();
    await findings.noteIn(catalog);
    for (const finder of finders.values()) await finder.reportHealth();
    rebuilds.set(catalog, rebuild.result);
  }
  await leaveOutForgeries(rebuilds);
  return combined([...rebuilds.values()], new AllCopies(all.folder, [...rebuilds.keys()]), inventory);
}

async function rebuildFrom(
  drives: PlanDrives,
  plan: Plan,
  main: Catalog,
  context: BackupContext,
): Promise<WholeRebuild> {
  const { folder } = main;
  const reporter = new Reporter('rebuild', plan.tape, context);
  const scratch = join(folder, 'rebuilding');
  const before = new AllCopies(folder, [main]);
  const inventory = new Inventory(plan, scratch, (label) => isIndexWanted(label, before), reporter);
  try {
    const gaps = await readAllTapes(drives, inventory, context);
    inventory.labels = ownLabels(inventory.labels, plan, before, (text) => reporter.noticeOnce(text));
    const names = new Set([...copyNamesIn(folder), ...inventory.labels.map(({ copyId }) => copyNameOf(copyId))]);
    names.delete(MAIN_COPY);
    const result = await changeCatalogs(
      [...names].map((name) => folderOfCopy(folder, name)),
      (copies) => addToCopies({ all: new AllCopies(folder, [main, ...copies]), inventory, reporter, scratch }, context),
    );
    if (gaps.length === 0 || result.added.length > 0) forgetUnknownBackups(folder);
    if (context.keyring.file !== undefined) warnOfRunsInClear(result.added, reporter);
    return { ...result, gap: gaps.join('; ') || undefined };
  } catch (error) {
    throw reporter.withContext(error);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Adds the runs and the copies that the catalog lacks, and removes none. */
export async function rebuildCatalog(plan: Plan, context: BackupContext): Promise<WholeRebuild> {
  // Reading the tapes may take hours, so the key is asked for first.
  if (context.keyring.file !== undefined) await context.keyring.load();
  else if (plan.encryptTo) {
    throw new TapeError('ERR_KEY', `a rebuild needs the private key, as indexes are encrypted too; ${KEY_ADVICE}`);
  }
  return withDrives(plan, context, async (drives) => {
    await drives.take(drives.of(MAIN_COPY)).catch((error: unknown) => {
      if (!plan.copies?.length) throw error;
    });
    return Catalog.change(plan.catalog, (catalog) => rebuildFrom(drives, plan, catalog, context));
  });
}
