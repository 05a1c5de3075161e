// The tapes that one run writes: which may be used next, and where on it the next volume starts.
import { mapTape } from '../archive/tape-map.js';
import { wrongVolume } from '../archive/volumes/volume-changer.js';
import type { BulkDevice } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import type { Catalog, Place } from './catalog.js';
import { parseLabel, type VolumeLabel } from './labels.js';
import { mount, type BackupContext } from './tape-mounts.js';
import { moveToEnd, nameAfter, nameOfTape } from './tape-places.js';

export interface RunTapeOptions extends BackupContext {
  /** Writes each tape from its start. */
  overwrite?: boolean | undefined;
}

export class RunTapes {
  private readonly used = new Set<string>();
  /** Where the run's latest volume starts. */
  private last: Place | undefined;

  /** `needed` are the ids of the run itself and of all that it builds on. */
  constructor(
    private readonly address: string,
    private readonly catalog: Catalog,
    private readonly needed: string[],
    private readonly options: RunTapeOptions,
  ) {}

  /**
   * Opens the drive with its head where the volume is to start.
   * `full` is the place of a volume that has filled its tape.
   */
  async mountToWrite(label: VolumeLabel, full: Place | undefined): Promise<{ device: BulkDevice; place: Place }> {
    if (full) await this.askForAnotherTape(full.tape);
    // Any tape of this run but the latest is full, and after `full` that one is too.
    const unfinished = full ? undefined : this.last;
    const flags = { access: 'read-write', create: /\.tap$/i.test(this.address) } as const;
    const { device, prepared: place } = await mount(this.address, flags, this.options, { action: 'write' }, (opened) =>
      this.takeTape(opened, label, unfinished),
    );
    this.last = place;
    return { device, place };
  }

  private async askForAnotherTape(fullTape: string): Promise<void> {
    const reason = `the tape ${fullTape} is full`;
    if (await this.options.changeTape({ action: 'write', reason })) return;
    throw new TapeError('ERR_NO_TAPE', `${reason}, and no other was given; set on-tape-change in the plan`);
  }

  /** Checks the tape in the drive, and moves to where the volume is to start. */
  private async takeTape(device: BulkDevice, label: VolumeLabel, unfinished: Place | undefined): Promise<Place> {
    const oldName = await this.identifyTape(device, unfinished);
    const isUsed = oldName !== undefined && this.used.has(oldName);
    if (isUsed && oldName !== unfinished?.tape) throw wrongVolume(this.address, `the tape ${oldName} is full`);
    const overwrites = this.options.overwrite && !isUsed;
    if (overwrites) await this.clear(device);
    const keptName = overwrites ? undefined : oldName;
    const tape = keptName ?? (await device.tapeName()) ?? nameAfter(label);
    this.used.add(tape);
    return { tape, file: overwrites ? 0 : await moveToEnd(device) };
  }

  /** While the head stands where the last archive left it, the tape is the same and need not be rewound to be named. */
  private async identifyTape(device: BulkDevice, unfinished: Place | undefined): Promise<string | undefined> {
    if (unfinished && (await this.standsBehind(device, unfinished))) return unfinished.tape;
    return nameOfTape(device);
  }

  private async standsBehind(device: BulkDevice, { tape, file }: Place): Promise<boolean> {
    const { fileNumber } = await device.status();
    if (fileNumber !== file + 1) return false;
    const ownName = await device.tapeName();
    return ownName === undefined || ownName === tape;
  }

  /** Empties the tape, and takes the backups that were on it out of the catalog. */
  private async clear(device: BulkDevice): Promise<void> {
    const files = await mapTape(device);
    const runsOnTape = new Set(files.map(({ label }) => parseLabel(label)?.run));
    if (this.needed.some((id) => runsOnTape.has(id))) {
      throw wrongVolume(this.address, 'the tape holds a backup that this one builds on, so it is not overwritten');
    }
    await device.operate('rewind');
    // A tape that refuses this keeps its backups, and so must the catalog.
    await device.operate('weof');
    for (const { id } of this.catalog.runs.filter((run) => runsOnTape.has(run.id))) {
      await this.catalog.forget(id);
      this.options.onNotice?.(`the backup ${id} is overwritten, and is taken out of the catalog`);
    }
    await device.operate('rewind');
  }
}
