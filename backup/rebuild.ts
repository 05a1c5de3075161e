// Rebuilds the catalog from tapes: first their labels, in any order, then each run that has all its archives.
import { Job } from '../archive/job.js';
import { OpenArchive } from '../archive/open-archive.js';
import { mapTape } from '../archive/tape-map.js';
import { openAddress } from '../client/open-address.js';
import type { BulkDevice } from '../shared/device/device.js';
import { hasCode } from '../shared/system/errors.js';
import { Catalog, type CatalogArchive, type Place, type Run } from './catalog.js';
import { labelText, parseLabel, timeOfRun, type VolumeLabel } from './labels.js';
import { MemberList } from './member-list.js';
import type { Plan } from './plan.js';
import { Digest, readSeal } from './seal.js';
import { readingFrom, type BackupContext } from './tape-mounts.js';
import { NAME_WITH_EMPTY_FIRST_FILE, nameOfTape } from './tape-places.js';

type Sighting = VolumeLabel & Place;

/** The volumes of this plan on the tape in the drive. A blank tape has no name. */
async function scanTape(
  device: BulkDevice,
  tape: string | undefined,
  plan: Plan,
  context: BackupContext,
): Promise<Sighting[]> {
  const sightings: Sighting[] = [];
  const files = await mapTape(device);
  for (const { file, label: text } of files) {
    const label = parseLabel(text);
    if (!label) continue;
    // A tape that holds a label is not blank, so it can lack a name only because its first file is empty.
    if (label.plan === plan.name) sightings.push({ ...label, tape: tape ?? NAME_WITH_EMPTY_FIRST_FILE, file });
    else context.onNotice?.(`${tape} also holds backups of the plan "${label.plan}", which are left out`);
  }
  context.onNotice?.(`${tape ?? 'a blank tape'}: ${files.length} files`);
  return sightings;
}

/** Ends when no further tape is given, the drive is empty, or a tape comes round again. */
async function scanTapes(plan: Plan, context: BackupContext): Promise<Sighting[]> {
  const sightings: Sighting[] = [];
  const seen = new Set<string | undefined>();
  do {
    const device = await openAddress(plan.tape, { access: 'read' }, context).catch((error: unknown) => {
      if (!hasCode(error, 'ENOMEDIUM') || seen.size === 0) throw error;
    });
    if (!device) break;
    try {
      const tape = await nameOfTape(device);
      if (seen.has(tape)) break;
      seen.add(tape);
      for (const sighting of await scanTape(device, tape, plan, context)) sightings.push(sighting);
    } finally {
      await device.close();
    }
  } while (await context.changeTape({ action: 'scan', reason: 'this tape has been read' }));
  return sightings;
}

/** The places of an archive's volumes, up to the first that was not seen. */
function volumesOf(part: number, sightings: Sighting[]): Place[] {
  const volumes: Place[] = [];
  for (;;) {
    const next = sightings.find((sighting) => sighting.part === part && sighting.volume === volumes.length + 1);
    if (!next) return volumes;
    volumes.push({ tape: next.tape, file: next.file });
  }
}

/** Undefined for an archive that was interrupted, is damaged, or lacks a volume. That must not keep other runs out. */
async function readArchive(
  plan: Plan,
  first: Sighting,
  sightings: Sighting[],
  context: BackupContext,
): Promise<{ archive: CatalogArchive; members: MemberList; problems: number } | undefined> {
  const label = labelText(first);
  const volumes = volumesOf(first.part, sightings);
  const members = new MemberList();
  const digest = new Digest();
  const job = new Job('rebuild', plan.tape, context);
  let open: OpenArchive | undefined;
  try {
    open = await OpenArchive.open(plan.tape, readingFrom(plan.tape, { label, volumes }, context), job, {
      onBytes: digest.add,
    });
    for await (const { member } of open.entries()) members.add(member);
    const archive = { label, folder: members.folder, volumes, members: members.count, ...digest.sums };
    const seal = await readSeal(open.input);
    return seal?.sha256 === archive.sha256 ? { archive, members, problems: seal.problems } : undefined;
  } catch (error) {
    if (hasCode(error, 'ERR_NO_VOLUME', 'ERR_WRONG_VOLUME', 'EIO')) return undefined;
    throw job.explain(error);
  } finally {
    await open?.abandon();
  }
}

/** Reads a run's archives and saves their member lists. Undefined unless all of them are whole. */
async function readRun(
  plan: Plan,
  { run: id, level, base, parts }: VolumeLabel,
  sightings: Sighting[],
  catalog: Catalog,
  context: BackupContext,
): Promise<Run | undefined> {
  const run: Run = { id, time: new Date(timeOfRun(id)).toISOString(), level, base, problems: 0, archives: [] };
  for (let part = 1; part <= parts; part++) {
    const first = sightings.find((sighting) => sighting.part === part && sighting.volume === 1);
    const read = first && (await readArchive(plan, first, sightings, context));
    if (!read) return undefined;
    await catalog.saveMembers(id, part, read.members);
    run.archives.push(read.archive);
    run.problems += read.problems;
  }
  return run;
}

/** Each run's sightings, the oldest run first. */
function groupByRun(sightings: Sighting[]): [Sighting, ...Sighting[]][] {
  const byRun = new Map<string, [Sighting, ...Sighting[]]>();
  for (const sighting of sightings) {
    const group = byRun.get(sighting.run);
    if (group) group.push(sighting);
    else byRun.set(sighting.run, [sighting]);
  }
  return [...byRun.values()].sort(([a], [b]) => (a.run < b.run ? -1 : 1));
}

/** Adds the whole runs that the catalog lacks, and gives them. It takes nothing out. */
export function rebuildCatalog(plan: Plan, context: BackupContext): Promise<Run[]> {
  return Catalog.change(plan.catalog, async (catalog) => {
    const added: Run[] = [];
    for (const sightings of groupByRun(await scanTapes(plan, context))) {
      const [label] = sightings;
      if (catalog.find(label.run)) continue;
      const run = await readRun(plan, label, sightings, catalog, context);
      if (run) {
        await catalog.commit(run);
        added.push(run);
      } else {
        const why = 'it was interrupted or is damaged, or one of its tapes was not given';
        context.onNotice?.(`the backup ${label.run} is left out: ${why}`);
      }
    }
    return added;
  });
}
