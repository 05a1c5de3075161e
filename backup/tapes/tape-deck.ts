import { hasCode, reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { lookAtNotedPlace, lookBehindDamagedLabel, searchForLabel, type SoughtVolume } from './find-volume.js';
import { HealthReporter } from './health-reporter.js';
import type { FileStart, MountedTape } from './mounted-tape.js';
import { MAX_CHANGES, openTape, tapeNotGiven, type BackupContext, type TapeRequest } from './mounts.js';
import { NAME_WITH_UNREADABLE_START, nameOfTape } from './tape-name.js';

interface FoundVolume {
  tape: MountedTape;
  start: FileStart;
}

/** The drive, for a job that reads: it stays open from one volume to the next, and asks for tapes by name. */
export class TapeDeck {
  private tape: MountedTape | undefined;
  /** Each is asked for once. */
  private readonly notGiven = new Map<string, TapeError>();
  private readonly health: HealthReporter;

  constructor(
    readonly address: string,
    readonly context: BackupContext,
  ) {
    this.health = new HealthReporter(context);
  }

  /**
   * Notes in the volume where it was found, or that it is lost.
   * Throws `ERR_NO_TAPE` if its tape is not to be had, `ERR_LOST` if that no longer holds it, and `ERR_STUCK` if damage
   * stops the search.
   */
  async find(sought: SoughtVolume): Promise<FoundVolume> {
    const wanted = sought.volume.tape;
    const offered = new Set<string>();
    for (let changes = 0; ; changes++) {
      const { found, holding } = await this.lookInDrive(sought);
      if (found) return found;
      const request = { action: 'read', tape: wanted, reason: `the drive ${holding}` } as const;
      // When the same tape comes twice, it is what the user takes for the right one.
      const isOfferedAgain = offered.has(holding);
      offered.add(holding);
      const copy = isOfferedAgain ? await this.searchOtherTape(sought) : undefined;
      if (copy) return copy;
      const refusal = this.notGiven.get(wanted) ?? (await this.ask(request, changes));
      if (!refusal) continue;
      this.notGiven.set(wanted, refusal);
      const lastChance = isOfferedAgain ? undefined : await this.searchOtherTape(sought);
      if (lastChance) return lastChance;
      throw refusal;
    }
  }

  /** It does not throw: all that was read has been checked. */
  async close(): Promise<void> {
    const { tape } = this;
    this.tape = undefined;
    if (tape && !this.context.signal?.aborted) await this.health.report(tape.device);
    await tape?.leave();
  }

  /** Undefined if the drive is empty. */
  private async mounted(): Promise<MountedTape | undefined> {
    try {
      this.tape ??= await openTape(this.address, { access: 'read' }, this.context);
    } catch (error) {
      if (!hasCode(error, 'ENOMEDIUM')) throw toTapeError(error, { address: this.address });
    }
    return this.tape;
  }

  /** Gives the reason if no tape was loaded. */
  private async ask(request: TapeRequest, changes: number): Promise<TapeError | undefined> {
    if (changes >= MAX_CHANGES) return tapeNotGiven(this.address, request);
    await this.close();
    try {
      return (await this.context.changeTape(request)) ? undefined : tapeNotGiven(this.address, request);
    } catch (error) {
      if (!hasCode(error, 'ERR_HOOK') || this.context.signal?.aborted) throw error;
      return new TapeError('ERR_NO_TAPE', `the tape ${request.tape} could not be loaded: ${reasonOf(error)}`);
    }
  }

  private async lookInDrive(sought: SoughtVolume): Promise<{ found?: FoundVolume; holding: string }> {
    const tape = await this.mounted();
    if (!tape) return { holding: 'is empty' };
    const { volume } = sought;
    const ownName = await tape.device.tapeName();
    const noted = await lookAtNotedPlace(tape, sought).catch((error: unknown) => {
      // The right tape may have the drive's block size, though this one has not.
      const isAnotherTape = ownName !== undefined && ownName !== volume.tape;
      if (!isAnotherTape || !hasCode(error, 'ERR_BLOCK_SIZE')) throw error;
    });
    if (noted) return { found: this.noteFound(tape, noted, sought), holding: '' };
    const name = await nameOfTape(tape);
    const holding = name === undefined ? 'holds a blank tape' : `holds the tape ${name}`;
    if (name !== volume.tape && name !== NAME_WITH_UNREADABLE_START) return { holding };
    const found = await this.search(tape, sought, name === volume.tape);
    if (found) return { found, holding };
    if (name !== volume.tape) return { holding };
    volume.lost = true;
    throw new TapeError(
      'ERR_LOST',
      `the tape ${name} no longer holds "${sought.label}", if ${this.address} is the right drive`,
    );
  }

  /** A tape with another name may be a copy, or a cartridge whose first label is damaged. */
  private async searchOtherTape(sought: SoughtVolume): Promise<FoundVolume | undefined> {
    const tape = await this.mounted();
    return tape && this.search(tape, sought, false);
  }

  private async search(tape: MountedTape, sought: SoughtVolume, isNamed: boolean): Promise<FoundVolume | undefined> {
    const labelled = await searchForLabel(tape, sought);
    if (labelled && isNamed) sought.volume.file = labelled.file;
    if (labelled) return isNamed ? this.noteFound(tape, labelled, sought) : { tape, start: labelled };
    const start = await lookBehindDamagedLabel(tape, sought, isNamed);
    if (start) sought.archive.damaged = true;
    return start && this.noteFound(tape, start, sought);
  }

  private noteFound(tape: MountedTape, start: FileStart, { volume }: SoughtVolume): FoundVolume {
    delete volume.lost;
    return { tape, start };
  }
}
