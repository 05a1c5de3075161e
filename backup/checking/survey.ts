// The first step of a rebuild: notes the labels on each tape that is given, and copies the indexes off it.
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Job } from '../../archive/job.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { identifyForeign } from '../../archive/tar/foreign.js';
import { tagOfHeader } from '../../archive/tar/member-sums.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { writingCatalog } from '../catalog/catalog-errors.js';
import { INDEX_PART, parseLabel, type VolumeLabel } from '../labels.js';
import type { Plan } from '../plan/plan.js';
import { crcOfLastRecord } from '../tapes/find-volume.js';
import type { FileStart, MountedTape } from '../tapes/mounted-tape.js';
import { openTape, type BackupContext } from '../tapes/mounts.js';
import { NAME_WITHOUT_BACKUPS, nameOfTape } from '../tapes/tape-name.js';
import { VolumeCursor } from '../tapes/volume-cursor.js';
import { mayBeOwn } from './own-sightings.js';

/** One repeat may be a key that was pressed too early. A command that changes nothing must not be run for ever. */
const MAX_REPEATS = 3;
const MAX_WITHOUT_BACKUPS = 100;

/** A volume of an index, as far as it could be read. */
interface IndexCopy {
  path: string;
  header: number;
  record: number;
  lastRecord: number;
}

export interface Sighting extends VolumeLabel {
  text: string;
  tape: string;
  file: number;
  copy?: IndexCopy;
  /** The CRC-32 of its last record, if nothing of its run lies behind it to show that it has not been cut short. */
  lastRecord?: number | undefined;
}

/** By a tag or a seal in its first record, by the remains of a label, or by zeros in a label's place. */
function looksLikeBackup(bytes: Buffer): boolean {
  for (let at = 0; at < bytes.length; at += BLOCK) if (tagOfHeader(bytes.subarray(at, at + BLOCK))) return true;
  const start = bytes.toString('latin1', 0, 2 * BLOCK);
  const hasRemains = /\d{8}T|\d\.\d{3}Z/.test(start) && / L\d | Volume \d/.test(start);
  const isZeroedArchive = bytes.length > BLOCK && isZeroBlock(bytes.subarray(0, BLOCK)) && bytes.includes('ustar');
  return hasRemains || isZeroedArchive || bytes.includes('comment=tapewire seal');
}

function butForeign(bytes: Buffer): string {
  const foreign = identifyForeign(bytes);
  return foreign ? ` but ${foreign.what}` : '';
}

export class Survey {
  /** Each tape's, in the order in which they lie on it. */
  sightings: Sighting[] = [];
  readonly tapes = new Set<string | undefined>();
  /** What could not be read or identified, in words. */
  readonly faults = new Set<string>();

  /** The indexes of the runs that `isWanted` takes are copied into the folder `spool`. */
  constructor(
    private readonly plan: Plan,
    private readonly spool: string,
    private readonly isWanted: (run: string) => boolean,
    private readonly context: BackupContext,
    private readonly job: Job,
  ) {
    writingCatalog(spool, () => mkdirSync(spool, { recursive: true, mode: 0o700 }));
  }

  /** Ends when no further tape is given, the drive is empty, or only tapes that have been read come again. */
  async readTapes(): Promise<void> {
    const { context } = this;
    let repeats = 0;
    let withoutBackups = 0;
    for (;;) {
      const tape = await this.openNext();
      if (!tape) return;
      const kind = await this.readIfNew(tape).finally(() => tape.leave());
      repeats = kind === 'known' ? repeats + 1 : 0;
      withoutBackups = kind === 'nameless' ? withoutBackups + 1 : 0;
      if (repeats === MAX_REPEATS) return this.job.notice('the same tapes come again, so no more are asked for');
      if (withoutBackups === MAX_WITHOUT_BACKUPS) {
        this.faults.add(`${MAX_WITHOUT_BACKUPS} tapes in a row held no backup, so no more were asked for`);
        return;
      }
      const reason = kind === 'known' ? 'this tape was already read before' : 'this tape has been read';
      if (!(await context.changeTape({ action: 'scan', reason }))) return;
    }
  }

  /** Undefined if the drive has been left empty. If it starts out so, a tape is asked for. */
  private async openNext(): Promise<MountedTape | undefined> {
    const { plan, context } = this;
    const open = (): Promise<MountedTape> => openTape(plan.tape, { access: 'read' }, context);
    try {
      return await open();
    } catch (error) {
      if (!hasCode(error, 'ENOMEDIUM')) throw error;
      if (this.tapes.size > 0) return undefined;
      if (!(await context.changeTape({ action: 'scan', reason: 'the drive is empty' }))) throw error;
      return open();
    }
  }

  /** Cartridges without backups cannot be told apart, so each counts as another. */
  private async readIfNew(tape: MountedTape): Promise<'new' | 'known' | 'nameless'> {
    const name = await nameOfTape(tape);
    const isNameless = name === undefined || name === NAME_WITHOUT_BACKUPS;
    if (!isNameless && this.tapes.has(name)) return 'known';
    this.tapes.add(name);
    await this.readTape(tape, name ?? 'a blank tape');
    return isNameless ? 'nameless' : 'new';
  }

  /** What lies before a place that the drive cannot pass is kept, and the other tapes are still read. */
  private async readTape(tape: MountedTape, name: string): Promise<void> {
    try {
      await this.readLabels(tape, name);
    } catch (error) {
      if (!hasCode(error, 'ERR_STUCK')) throw error;
      this.faults.add(`the rest of the tape ${name} cannot be read: ${reasonOf(error)}`);
    }
    await this.readOpenEnds(tape, name);
  }

  private async readLabels(tape: MountedTape, name: string): Promise<void> {
    let files = 0;
    await tape.rewind();
    for await (const start of tape.starts()) {
      this.job.checkSignal();
      files = start.file + 1;
      const label = parseLabel(start.label);
      if (!label) this.noteUnlabelled(tape, name, start);
      if (label && !mayBeOwn(label.plan, this.plan)) {
        this.job.notice(`${name} also holds backups of the plan "${label.plan}", which are left out`);
      } else if (label) {
        const sighting: Sighting = { ...label, text: start.label ?? '', tape: name, file: start.file };
        if (label.part === INDEX_PART && this.isWanted(label.run)) sighting.copy = await this.copyIndex(tape, start);
        this.sightings.push(sighting);
      }
    }
    this.context.onNotice?.(`${name}: ${counted(files, 'file')}`);
  }

  private async readOpenEnds(tape: MountedTape, name: string): Promise<void> {
    const onTape = this.sightings.filter((sighting) => sighting.tape === name);
    for (const [index, sighting] of onTape.entries()) {
      if (sighting.part === INDEX_PART || onTape[index + 1]?.run === sighting.run) continue;
      if ((await tape.goToFile(sighting.file)) === 'there') sighting.lastRecord = await crcOfLastRecord(tape);
    }
  }

  private noteUnlabelled(tape: MountedTape, name: string, { file, fault, bytes }: FileStart): void {
    const place = `file ${file} of the tape ${name}`;
    if (fault !== undefined && tape.blockSize) {
      this.faults.add(`the tape ${name} cannot be read: ${tape.blockSizeHint}`);
    } else if (fault !== undefined) this.faults.add(`${place} cannot be read: ${fault}`);
    else if (looksLikeBackup(bytes)) this.faults.add(`${place} seems to be part of a backup, but its label is damaged`);
    else if (bytes.length > 0) this.job.notice(`${place} is not a backup${butForeign(bytes)}, and is left out`);
  }

  private async copyIndex(tape: MountedTape, start: FileStart): Promise<IndexCopy> {
    const path = join(this.spool, `volume-${this.sightings.length}`);
    // The first volume's label is part of the archive.
    const header = parseLabel(start.label)?.volume === 1 ? 0 : start.header;
    const { record } = start;
    const options = { header, start: 0, end: Infinity, record, hasTags: true, window: this.context.window };
    const cursor = new VolumeCursor(tape, start, options, this.job);
    cursor.stopsAtDamage = true;
    writingCatalog(path, () => writeFileSync(path, '', { mode: 0o600 }));
    for await (const bytes of cursor.bytesFrom(0)) writingCatalog(path, () => appendFileSync(path, bytes));
    await cursor.stop();
    start.ended = cursor.ended;
    if (!cursor.ended) start.fault = 'it is damaged';
    return { path, header, record, lastRecord: crc32(cursor.chunk.subarray(-record)) };
  }
}
