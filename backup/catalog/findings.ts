// What a job has found out about the tapes. Readers only collect findings, and the catalog is updated afterwards.
import { reasonOf } from '../../shared/system/errors.js';
import type { TapeRef } from '../names/tape-names.js';
import { volumeRefsOf, tapeArchivesOf, type VolumeRef, type TapeArchive } from '../records/run.js';
import { Catalog } from './catalog.js';

/** A twin that `dd` has made has the same labels, so the tapes are part of each key. */
function keyOfVolume({ volume, label }: VolumeRef): string {
  return `${label} ${volume.tapeId} ${volume.tape}`;
}

function keyOfArchive(archive: TapeArchive): string {
  return volumeRefsOf(archive).map(keyOfVolume).join('\n');
}

export class Findings {
  /** For each volume, its file number on its own tape, or undefined if the volume is lost. */
  private readonly files = new Map<string, number | undefined>();
  private readonly damagedArchives = new Set<string>();
  private readonly verifiedArchives = new Set<string>();
  private readonly damagedTapes = new Map<string, TapeRef>();

  noteFound(ref: VolumeRef, file: number): void {
    if (ref.volume.lost || ref.volume.file !== file) this.files.set(keyOfVolume(ref), file);
  }

  noteLost(ref: VolumeRef): void {
    if (!ref.volume.lost) this.files.set(keyOfVolume(ref), undefined);
  }

  /** Damage on an unknown tape marks only the tape, and an archive that was cut short marks only the archive. */
  noteDamage({ archive, on }: { archive?: TapeArchive | undefined; on?: TapeRef | undefined }): void {
    if (archive && !archive.damaged) this.damagedArchives.add(keyOfArchive(archive));
    if (on) this.damagedTapes.set(`${on.tapeId} ${on.tape}`, { tape: on.tape, tapeId: on.tapeId });
  }

  noteVerified(archive: TapeArchive): void {
    this.verifiedArchives.add(keyOfArchive(archive));
  }

  isLost(ref: VolumeRef): boolean {
    const key = keyOfVolume(ref);
    return this.files.has(key) ? this.files.get(key) === undefined : ref.volume.lost === true;
  }

  /** Whether nothing is known against the archive, by the catalog or by this job. */
  isSound(archive: TapeArchive): boolean {
    const isDamaged = archive.damaged === true || this.damagedArchives.has(keyOfArchive(archive));
    return !isDamaged && !volumeRefsOf(archive).some((ref) => this.isLost(ref));
  }

  /** Applies the findings to the catalog. The caller must have the catalog's lock. */
  async noteIn(catalog: Catalog): Promise<void> {
    for (const bad of this.damagedTapes.values()) await catalog.badTapes.note({ ...bad, kind: 'damage' });
    for (const run of catalog.runs) {
      const archives = tapeArchivesOf(run);
      const damaged = archives.filter((archive) => this.damagedArchives.has(keyOfArchive(archive)));
      const verified = archives.filter((archive) => this.verifiedArchives.has(keyOfArchive(archive)));
      const found = archives.flatMap(volumeRefsOf).filter((ref) => this.files.has(keyOfVolume(ref)));
      for (const archive of damaged) archive.damaged = true;
      for (const archive of verified) archive.verified = Date.now();
      for (const ref of found) {
        const file = this.files.get(keyOfVolume(ref));
        Object.assign(ref.volume, file === undefined ? { lost: true } : { file, lost: undefined });
      }
      if (damaged.length + verified.length + found.length > 0) await catalog.save(run);
    }
  }

  /** Locks the catalog and applies the findings. It only warns: a busy or read-only catalog must not fail a restore. */
  async save(folder: string, onNotice: ((text: string) => void) | undefined): Promise<void> {
    const hasBadNews = this.files.size + this.damagedArchives.size + this.damagedTapes.size > 0;
    if (!hasBadNews && this.verifiedArchives.size === 0) return;
    await Catalog.change(folder, (catalog) => this.noteIn(catalog)).catch((error: unknown) => {
      onNotice?.(
        `the catalog could not note what was found (${reasonOf(error)})${hasBadNews ? '; make a level 0 next' : ''}`,
      );
    });
  }
}
