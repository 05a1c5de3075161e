// What a job has found out about the tapes. Readers only collect findings, and the catalog is updated afterwards.
import { reasonOf } from '../../shared/system/errors.js';
import type { TapeRef } from '../names/tape-names.js';
import { volumeRefsOf, tapeArchivesOf, type VolumeRef, type TapeArchive } from '../records/run.js';
import { Catalog } from './catalog.js';

export class Findings {
  /** For each volume's label, its file number on its own tape, or undefined if the volume is lost. */
  private readonly files = new Map<string, number | undefined>();
  /** The labels of the damaged archives. */
  private readonly damagedArchives = new Set<string>();
  private readonly damagedTapes = new Map<string, TapeRef>();

  noteFound({ volume, label }: VolumeRef, file: number): void {
    if (volume.lost || volume.file !== file) this.files.set(label, file);
  }

  noteLost({ volume, label }: VolumeRef): void {
    if (!volume.lost) this.files.set(label, undefined);
  }

  /** Damage on a copy marks only the tape, and an archive that was cut short marks only the archive. */
  noteDamage({ archive, on }: { archive?: TapeArchive | undefined; on?: TapeRef | undefined }): void {
    if (archive && !archive.damaged) this.damagedArchives.add(archive.label);
    if (on) this.damagedTapes.set(`${on.tapeId} ${on.tape}`, { tape: on.tape, tapeId: on.tapeId });
  }

  isLost({ volume, label }: VolumeRef): boolean {
    return this.files.has(label) ? this.files.get(label) === undefined : volume.lost === true;
  }

  /** Applies the findings to the catalog. The caller must have the catalog's lock. */
  async noteIn(catalog: Catalog): Promise<void> {
    for (const bad of this.damagedTapes.values()) await catalog.badTapes.note({ ...bad, kind: 'damage' });
    for (const run of catalog.runs) {
      const archives = tapeArchivesOf(run);
      const damaged = archives.filter(({ label }) => this.damagedArchives.has(label));
      const found = archives.flatMap(volumeRefsOf).filter(({ label }) => this.files.has(label));
      for (const archive of damaged) archive.damaged = true;
      for (const { volume, label } of found) {
        const file = this.files.get(label);
        Object.assign(volume, file === undefined ? { lost: true } : { file, lost: undefined });
      }
      if (damaged.length + found.length > 0) await catalog.save(run);
    }
  }

  /** Locks the catalog and applies the findings. It only warns: a busy or read-only catalog must not fail a restore. */
  async save(folder: string, onNotice: ((text: string) => void) | undefined): Promise<void> {
    if (this.files.size + this.damagedArchives.size + this.damagedTapes.size === 0) return;
    await Catalog.change(folder, (catalog) => this.noteIn(catalog)).catch((error: unknown) => {
      onNotice?.(`the catalog could not note what was found (${reasonOf(error)}); make a level 0 next`);
    });
  }
}
