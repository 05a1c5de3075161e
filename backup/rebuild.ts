// Rebuilds the catalog from tapes: first their labels, in any order, then each run that has all its archives.
import { Job } from '../archive/job.js';
import { OpenArchive } from '../archive/open-archive.js';
import { mapTape } from '../archive/tape-map.js';
import { openAddress } from '../client/open-address.js';
import { hasCode } from '../shared/system/errors.js';
import { Catalog, type CatalogArchive, type Run } from './catalog.js';
import { labelText, parseLabel, timeOfRun, type ArchiveLabel } from './labels.js';
import { MemberList } from './member-list.js';
import type { Plan } from './plan.js';
import { Digest, readSeal } from './seal.js';
import { readingFrom, type BackupContext } from './tape-mounts.js';
import { nameOfTape } from './tape-places.js';

type Sighting = ArchiveLabel & { volume: number; tape: string; file: number };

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
      if (seen.size === seen.add(tape).size) break;
      const files = await mapTape(device);
      for (const { file, label: text } of files) {
        const label = parseLabel(text);
        if (label?.plan === plan.name) sightings.push({ ...label, tape: tape!, file });
        else if (label)
          context.onNotice?.(`${tape} also holds backups of the plan "${label.plan}", which are left out`);
      }
      context.onNotice?.(`${tape ?? 'a blank tape'}: ${files.length} files`);
    } finally {
      await device.close();
    }
  } while (await context.changeTape({ action: 'scan', reason: 'this tape has been read' }));
  return sightings;
}

/** Undefined for an archive that was interrupted, is damaged, or lacks a volume. That must not keep other runs out. */
async function readArchive(
  plan: Plan,
  first: Sighting,
  sightings: Sighting[],
  context: BackupContext,
): Promise<{ archive: CatalogArchive; members: MemberList; problems: number } | undefined> {
  const label = labelText(first);
  const volumes: CatalogArchive['volumes'] = [];
  const next = (): Sighting | undefined =>
    sightings.find(({ part, volume }) => part === first.part && volume === volumes.length + 1);
  for (let found; (found = next());) volumes.push({ tape: found.tape, file: found.file });
  const [members, digest, job] = [new MemberList(), new Digest(), new Job('rebuild', plan.tape, context)];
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

/** Adds the whole runs that the catalog lacks, and gives them. It takes nothing out. */
export function rebuildCatalog(plan: Plan, context: BackupContext): Promise<Run[]> {
  return Catalog.change(plan.catalog, async (catalog) => {
    const byRun = new Map<string, Sighting[]>();
    for (const sighting of await scanTapes(plan, context))
      byRun.set(sighting.run, [...(byRun.get(sighting.run) ?? []), sighting]);
    const added: Run[] = [];
    for (const id of [...byRun.keys()].filter((known) => !catalog.find(known)).sort()) {
      const sightings = byRun.get(id)!;
      const { level, base, parts } = sightings[0]!;
      const run: Run = { id, time: new Date(timeOfRun(id)).toISOString(), level, base, problems: 0, archives: [] };
      for (let part = 1; part <= parts; part++) {
        const first = sightings.find((sighting) => sighting.part === part && sighting.volume === 1);
        const read = first && (await readArchive(plan, first, sightings, context));
        if (!read) break;
        await catalog.saveMembers(id, part, read.members);
        run.archives.push(read.archive);
        run.problems += read.problems;
      }
      if (run.archives.length < parts)
        context.onNotice?.(
          `the backup ${id} is left out: it was interrupted or is damaged, or one of its tapes was not given`,
        );
      else added.push(await catalog.commit(run).then(() => run));
    }
    return added;
  });
}
