// An archive may lie on tapes several times. Every instance has the same bytes at the same offsets, behind its label.
import { timeOfCopyId } from '../names/copy-names.js';
import { ownArchivesOf, tapeArchivesOf, type Run, type TapeArchive, type Volume } from './run.js';

/** Returns only the fields that differ between an archive's instances. Each is set, so that it replaces another's. */
export function placeOf({
  copyId,
  volumes,
  damaged,
  copiedDamage,
  verified,
  exported,
}: TapeArchive): Pick<TapeArchive, 'volumes'> & Partial<TapeArchive> {
  return { copyId, volumes, damaged, copiedDamage, verified, exported, twins: undefined };
}

/** Returns the archive and its twins, each with the archive's other fields. */
export function instancesOf<Archive extends TapeArchive>(archive: Archive): Archive[] {
  return [archive, ...(archive.twins ?? []).map((twin) => ({ ...archive, ...placeOf(twin) }))];
}

export function presentTapesOf({ volumes }: TapeArchive): string[] {
  return volumes.filter(({ lost }) => !lost).map(({ tape }) => tape);
}

/** Returns the volumes of the runs that are neither lost nor exported. */
export function volumesOnSite(runs: Run[]): Volume[] {
  const here = runs.flatMap(tapeArchivesOf).filter(({ exported }) => !exported);
  return here.flatMap(({ volumes }) => volumes).filter(({ lost }) => !lost);
}

export function isPartlyLost({ volumes }: TapeArchive): boolean {
  return volumes.some(({ lost }) => lost);
}

export function isSound(archive: TapeArchive): boolean {
  return !archive.damaged && !isPartlyLost(archive);
}

/** Sorts the whole instances first, then those that are still here, and then the latest. */
export function bestFirst(a: TapeArchive, b: TapeArchive): number {
  const by = (isWorse: (archive: TapeArchive) => boolean | undefined): number =>
    Number(isWorse(a) ?? 0) - Number(isWorse(b) ?? 0);
  return (
    by(isPartlyLost) ||
    by(({ damaged }) => damaged) ||
    by(({ exported }) => exported) ||
    timeOfCopyId(b.copyId) - timeOfCopyId(a.copyId)
  );
}

function asTwin(archive: TapeArchive): TapeArchive {
  return { format: archive.format, label: archive.label, ...placeOf(archive) };
}

export function addTwin(archive: TapeArchive, twin: TapeArchive): void {
  archive.twins = [...(archive.twins ?? []), asTwin(twin)];
}

/** Makes each archive's best instance its own, so that most code need not know of twins. */
export function preferBestInstances(run: Run): void {
  for (const archive of ownArchivesOf(run)) {
    if (!archive.twins) continue;
    const [best, ...twins] = [asTwin(archive), ...archive.twins].sort(bestFirst);
    Object.assign(archive, placeOf(best!), { twins });
  }
}

/** Returns when the run was last copied into this copy, or 0 if a backup has written it. */
export function timeOfCopying({ archives }: Run): number {
  return timeOfCopyId(archives[0]?.copyId);
}
