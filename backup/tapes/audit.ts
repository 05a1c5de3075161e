// Checks that the tapes still contain what the catalog says, and marks in the catalog what is lost or damaged.
import type { Drive } from '../../archive/drive/drive.js';
import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode } from '../../shared/system/errors.js';
import { unusableBase } from '../catalog/base.js';
import type { Catalog } from '../catalog/catalog.js';
import { Findings } from '../catalog/findings.js';
import { isNamedByContent, isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { dataVolumesOf, volumeRefsOf, tapeArchivesOf, type Run, type VolumeRef } from '../records/run.js';
import { identify, listedTapeOf } from './tape-identity.js';
import { stateOfVolume, wholeVolumesAmong, type VolumeState } from './volume-state.js';

interface RunVolume extends VolumeRef {
  run: Run;
}

/** Returns the volumes that the catalog has on a tape, in the order of their positions. */
export function cataloguedVolumesOn(tape: TapeIdentity, runs: Run[]): RunVolume[] {
  const all = runs.flatMap((run) =>
    tapeArchivesOf(run)
      .flatMap(volumeRefsOf)
      .map((ref) => ({ ...ref, run })),
  );
  return all
    .filter(({ volume }) => isSameTape(volume, tape) && !volume.lost)
    .sort((a, b) => a.volume.file - b.volume.file);
}

/** Throws `ERR_BASE` unless a restore could have the changer load every tape of the chain. */
export function requireChainInChanger(chain: Run[], listed: ListedTape[], runs: Run[]): void {
  for (const volume of chain.flatMap(dataVolumesOf)) {
    // No changer knows a cartridge by such a name.
    if (isNamedByContent(volume)) continue;
    const tape = listedTapeOf(volume, listed, runs);
    const start = `this backup would build on the tape ${volume.tape}, which`;
    if (!tape) throw unusableBase(`${start} the changer no longer has`);
    if (tape.problem !== undefined) throw unusableBase(`${start} cannot be used (${tape.problem})`);
    if (tape.imageBytes === 0) throw unusableBase(`${start} is blank`);
  }
}

/** Updates the catalog for tapes that have been renamed. */
export async function followRenames(catalog: Catalog, listed: ListedTape[]): Promise<void> {
  const { runs } = catalog;
  const renamed = runs.flatMap((run) =>
    tapeArchivesOf(run)
      .flatMap(({ volumes }) => volumes)
      .map((volume) => ({ run, volume, name: listedTapeOf(volume, listed, runs)?.name ?? volume.tape }))
      .filter(({ volume, name }) => name !== volume.tape),
  );
  for (const { volume, name } of renamed) {
    const bad = catalog.badTapes.of({ name: volume.tape, id: volume.tapeId }, 'damage');
    if (bad) await catalog.badTapes.note({ ...bad, tape: name });
    volume.tape = name;
  }
  for (const run of new Set(renamed.map((change) => change.run))) await catalog.save(run);
}

async function labelsOn(tape: MountedTape): Promise<{ labels: Set<string | undefined>; isAllReadable: boolean }> {
  const labels = new Set<string | undefined>();
  let isAllReadable = true;
  await tape.rewind();
  try {
    for await (const { label, readError } of tape.starts()) {
      labels.add(label);
      isAllReadable &&= readError === undefined;
    }
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    isAllReadable = false;
  }
  return { labels, isAllReadable };
}

/** Compares the tape in the drive with the catalog. */
export class TapeAudit {
  private readonly states = new Map<string, VolumeState>();

  constructor(
    private readonly tape: MountedTape,
    private readonly identity: TapeIdentity,
    private readonly catalog: Catalog,
    private readonly onNotice: ((text: string) => void) | undefined,
  ) {}

  /** Throws `ERR_BASE` unless every archive that the chain has on this tape is still there. */
  async check(chain: Run[]): Promise<void> {
    const { tape, identity } = this;
    const needed = cataloguedVolumesOn(identity, chain).filter(({ archive, run }) => archive !== run.tapeIndex);
    const [last] = cataloguedVolumesOn(identity, this.catalog.runs).slice(-1);
    const wanted = last && last.label !== needed.at(-1)?.label ? [...needed, last] : needed;
    for (const { label } of await wholeVolumesAmong(tape, wanted)) this.states.set(label, 'whole');
    for (const noted of needed) await this.inspect(noted);
    // A write destroys all that follows it, so if the last volume is there, the others are.
    if (last && (await this.inspect(last)) !== 'whole') await this.findOtherLosses();
    const broken = needed.find(({ label }) => this.states.get(label) !== 'whole');
    if (broken) throw unusableBase(`this backup would build on ${broken.run.id}, which is no longer whole`);
  }

  private async findOtherLosses(): Promise<void> {
    const { labels, isAllReadable } = await labelsOn(this.tape);
    const noted = cataloguedVolumesOn(this.identity, this.catalog.runs);
    const lastPresent = noted.findLast(({ label }) => labels.has(label));
    // The last volume with a label may have lost its end.
    if (lastPresent) await this.inspect(lastPresent);
    for (const missing of noted.filter(({ label }) => !labels.has(label))) {
      const isBehindLast = !lastPresent || missing.volume.file > lastPresent.volume.file;
      if (isAllReadable && isBehindLast) await this.mark(missing, 'gone', missing.volume.file);
      else await this.inspect(missing);
    }
  }

  private async inspect(noted: RunVolume): Promise<VolumeState> {
    const known = this.states.get(noted.label);
    if (known) return known;
    const { state, file } = await stateOfVolume(this.tape, noted);
    await this.mark(noted, state, file);
    return state;
  }

  private async mark(noted: RunVolume, state: VolumeState, file: number): Promise<void> {
    const { archive, volume, label } = noted;
    if (this.states.has(label)) return;
    this.states.set(label, state);
    const isNews = state === 'gone' || (state !== 'whole' && !archive.damaged);
    const findings = new Findings();
    if (state === 'gone') findings.noteLost(noted);
    else findings.noteFound(noted, file);
    if (state === 'cut' || state === 'damaged') {
      findings.noteDamage({ archive, on: state === 'cut' ? undefined : volume });
    }
    await findings.noteIn(this.catalog);
    const what = state === 'gone' ? 'has been erased or overwritten' : 'is damaged or cut short';
    if (isNews) {
      this.onNotice?.(`warning: "${label}" on the tape ${this.identity.name} ${what}; the catalog now says so`);
    }
  }
}

/** Audits the tape in the drive, and records each loss. Returns which tape it is, or undefined if it cannot be read. */
export async function auditLoadedTape(drive: Drive, catalog: Catalog, runs: Run[]): Promise<TapeIdentity | undefined> {
  const tape = await drive.open({ access: 'read' });
  const identity = await identify(tape, catalog.runs);
  try {
    await new TapeAudit(tape, identity, catalog, drive.options.onNotice).check(runs);
  } catch (error) {
    if (hasCode(error, 'ERR_BLOCK_SIZE')) return undefined;
    if (!hasCode(error, 'ERR_BASE')) throw error;
  } finally {
    await drive.leave();
  }
  return identity;
}
