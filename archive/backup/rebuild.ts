// Rebuilds the catalog from tapes: first their labels, in any order, then each run that has all its archives.
import { createHash } from 'node:crypto';
import { openAddress } from '../../client/open-address.js';
import { hasCode } from '../../shared/errors.js';
import { Job } from '../job.js';
import { OpenArchive } from '../open-archive.js';
import { mapTape } from '../tape-map.js';
import { Catalog, type CatalogArchive, type Run } from './catalog.js';
import { labelText, parseLabel, timeOfRun, type ArchiveLabel } from './labels.js';
import { MemberList } from './member-list.js';
import type { Plan } from './plan.js';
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
        else if (label) context.onNotice?.(`${tape} also holds backups of the plan "${label.plan}", which are left out`);
      }
      context.onNotice?.(`${tape ?? 'a blank tape'}: ${files.length} files`);
    } finally {
      await device.close();
    }
  } while (await context.changeTape({ action: 'scan', reason: 'this tape has been read' }));
  return sightings;
}

async function readArchive(plan: Plan, first: Sighting, sightings: Sighting[], context: BackupContext): Promise<[CatalogArchive, MemberList] | undefined> {
  const label = labelText(first);
  const volumes: CatalogArchive['volumes'] = [];
  const next = (): Sighting | undefined => sightings.find(({ part, volume }) => part === first.part && volume === volumes.length + 1);
  for (let found; (found = next()); ) volumes.push({ tape: found.tape, file: found.file });
  const [members, hash, job] = [new MemberList(), createHash('sha256'), new Job('rebuild', plan.tape, context)];
  let bytes = 0;
  try {
    const archive = await OpenArchive.open(plan.tape, readingFrom(plan.tape, { label, volumes }, context), job, { onBytes: (chunk) => void (hash.update(chunk), (bytes += chunk.length)) });
    await archive.during(async () => {
      for await (const { member } of archive.entries()) members.add(member);
    });
  } catch (error) {
    // One run that was interrupted or is damaged must not keep the others out of the catalog.
    if (hasCode(error, 'ERR_NO_VOLUME', 'ERR_WRONG_VOLUME', 'EIO')) return undefined;
    throw job.explain(error);
  }
  return job.problemCount > 0 ? undefined : [{ label, folder: members.folder, volumes, members: members.count, bytes, sha256: hash.digest('hex') }, members];
}

/** Adds the whole runs that the catalog lacks, and gives them. It takes nothing out. */
export function rebuildCatalog(plan: Plan, context: BackupContext): Promise<Run[]> {
  return Catalog.change(plan.catalog, async (catalog) => {
    const byRun = new Map<string, Sighting[]>();
    for (const sighting of await scanTapes(plan, context)) byRun.set(sighting.run, [...(byRun.get(sighting.run) ?? []), sighting]);
    const added: Run[] = [];
    for (const id of [...byRun.keys()].filter((known) => !catalog.find(known)).sort()) {
      const sightings = byRun.get(id)!;
      const { level, base, parts } = sightings[0]!;
      const run: Run = { id, time: new Date(timeOfRun(id)).toISOString(), level, base, problems: 0, archives: [] };
      for (let part = 1; part <= parts; part++) {
        const first = sightings.find((sighting) => sighting.part === part && sighting.volume === 1);
        const [archive, members] = (first && (await readArchive(plan, first, sightings, context))) ?? [];
        if (!archive || !members) break;
        await catalog.saveMembers(id, part, members);
        run.archives.push(archive);
      }
      if (run.archives.length < parts) context.onNotice?.(`the backup ${id} is left out: it was interrupted or is damaged, or one of its tapes was not given`);
      else added.push(await catalog.commit(run).then(() => run));
    }
    return added;
  });
}
