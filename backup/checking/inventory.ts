// The first step of a rebuild: notes the labels on each tape that is given, and copies the indexes off it.
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { identifyForeign } from '../../archive/tar/foreign.js';
import { tagOfHeader } from '../../archive/tar/member-sums.js';
import { tapeIdIn } from '../../archive/tar/volume-header.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { isInAnotherDrive, isLoaded, type ListedTape } from '../../shared/device/changer.js';
import { crc32 } from '../../shared/system/crc32.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { writingCatalog } from '../records/catalog-errors.js';
import { INDEX_PART, parseLabel, type VolumeLabel } from '../names/labels.js';
import { NAME_WITHOUT_BACKUPS, type TapeIdentity } from '../names/tape-names.js';
import type { Plan } from '../plan/plan.js';
import { crcOfLastRecord } from '../tapes/label-search.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { identify } from '../tapes/tape-identity.js';
import { VolumeCursor } from '../../archive/drive/volume-cursor.js';
import { mayBeOwn } from './own-labels.js';

/** A single repeat may be a key that was pressed too early. A hook that changes no tape must not be run for ever. */
const MAX_REPEATS = 3;
const MAX_WITHOUT_BACKUPS = 100;

/** A volume of an index, as far as it could be read. */
interface IndexCopy {
  path: string;
  header: number;
  record: number;
  lastRecord: number;
}

/** A backup's label that was read from a tape, and where it was. */
export interface FoundLabel extends VolumeLabel {
  text: string;
  tape: string;
  tapeId: string | undefined;
  file: number;
  drive: Drive;
  /** Whether the label names another tape than the one that it was read from. */
  isCopy: boolean;
  copy?: IndexCopy;
  /** The CRC-32 of the volume's last record. Read only if nothing of its run follows, as it may be cut short. */
  lastRecord?: number | undefined;
}

/** Recognises a backup by a tag or a seal in its first record, by part of a label, or by zeros in a label's place. */
function looksLikeBackup(bytes: Buffer): boolean {
  for (let at = 0; at < bytes.length; at += BLOCK) if (tagOfHeader(bytes.subarray(at, at + BLOCK))) return true;
  const start = bytes.toString('latin1', 0, 2 * BLOCK);
  const hasPartOfLabel = /\d{8}T|\d\.\d{3}Z/.test(start) && / L\d | Volume \d/.test(start);
  const isZeroedArchive = bytes.length > BLOCK && isZeroBlock(bytes.subarray(0, BLOCK)) && bytes.includes('ustar');
  return hasPartOfLabel || isZeroedArchive || bytes.includes('comment=tapewire seal');
}

function butForeign(bytes: Buffer): string {
  const foreign = identifyForeign(bytes);
  return foreign ? ` but ${foreign.what}` : '';
}

function mayContainData({ imageBytes, cleaning, problem }: ListedTape): boolean {
  return !cleaning && (imageBytes !== 0 || problem !== undefined);
}

/** Two drives may share their tapes, and two servers may use the same names. */
const keyOf = ({ name, id }: ListedTape): string => `${id} ${name}`;

export class Inventory {
  /** The labels of each tape, in the order in which they lie on it. */
  labels: FoundLabel[] = [];
  readonly tapes: TapeIdentity[] = [];
  /** The names of the changers' tapes that could not be loaded, and that nobody has loaded since, by `keyOf`. */
  readonly unread = new Map<string, string>();
  /** What could not be read or identified, in words. */
  readonly errors = new Set<string>();
  /** Set while a later drive may read what the present one cannot load. */
  hasMoreDrives = false;
  /** The tapes that any changer has loaded, by `keyOf`, and the names of those that the present one was asked for. */
  private readonly given = new Set<string>();
  private readonly fetched = new Set<string>();
  /** The drive that is being read. */
  private drive!: Drive;
  private repeats = 0;
  private withoutBackups = 0;

  /** The indexes that `isWanted` accepts are copied into the folder `spool`. */
  constructor(
    private readonly plan: Plan,
    private readonly spool: string,
    private readonly isWanted: (label: VolumeLabel) => boolean,
    private readonly reporter: Reporter,
  ) {
    writingCatalog(spool, () => mkdirSync(spool, { recursive: true, mode: 0o700 }));
  }

  /** Ends when no further tape is given, the drive is empty, or only tapes that have been read come again. */
  readTapes(drive: Drive): Promise<void> {
    const before = this.tapes.length;
    let unusable = 0;
    this.drive = drive;
    this.repeats = 0;
    this.withoutBackups = 0;
    this.fetched.clear();
    return drive.mount({
      take: () => this.readNext(),
      question: ({ code, reason }) => {
        unusable = code === 'ERR_WRONG_VOLUME' ? 0 : unusable + 1;
        if (code === 'ENOMEDIUM' && (unusable > 1 || this.tapes.length > before)) return undefined;
        return unusable > MAX_REPEATS
          ? undefined
          : { action: 'scan', reason: code === 'ENOMEDIUM' ? 'the drive is empty' : reason };
      },
      fetch: () => drive.changer.fetch((tapes) => this.borrowUnread(tapes)),
      giveUp: async (refusal) => {
        if (this.tapes.length === 0 || refusal.code === 'EMEDIUMTYPE') throw refusal;
      },
    });
  }

  /** Throws `ERR_WRONG_VOLUME` to ask for the next tape. Cartridges without backups look alike, so each is new. */
  private async readNext(): Promise<void> {
    const tape = await this.drive.open({ access: 'read' });
    const identity = await identify(tape, []);
    const { name, id } = identity;
    const isNameless = name === undefined || name === NAME_WITHOUT_BACKUPS;
    const isKnown = !isNameless && this.tapes.some((other) => other.name === name && other.id === id);
    this.repeats = isKnown ? this.repeats + 1 : 0;
    this.withoutBackups = isNameless ? this.withoutBackups + 1 : 0;
    if (!isKnown) {
      this.tapes.push(identity);
      // A virtual tape that has no id of its own gets one only with its next backup.
      await this.readTape(tape, name ?? 'a blank tape', tape.id === '' ? undefined : id);
    }
    if (this.repeats === MAX_REPEATS) {
      return this.reporter.noticeOnce('the same tapes come again, so no more are asked for');
    }
    if (this.withoutBackups < MAX_WITHOUT_BACKUPS) {
      throw wrongVolume(this.drive.address, isKnown ? 'this tape was already read before' : 'this tape has been read');
    }
    this.errors.add(`${MAX_WITHOUT_BACKUPS} tapes in a row held no backup, so no more were asked for`);
  }

  private async borrowUnread(tapes: ListedTape[]): Promise<boolean> {
    const { drive, fetched, unread } = this;
    const loaded = tapes.find(isLoaded);
    if (loaded) {
      fetched.add(loaded.name);
      unread.delete(keyOf(loaded));
      this.given.add(keyOf(loaded));
    }
    const waiting = tapes.filter(
      (tape) => mayContainData(tape) && !fetched.has(tape.name) && !this.given.has(keyOf(tape)),
    );
    // The tapes count as unread until they have been loaded, in case the changer fails altogether.
    for (const tape of waiting) unread.set(keyOf(tape), tape.name);
    for (const tape of waiting) {
      const refused = refusalToLoad(tape) ?? (await drive.changer.load(tape.name, { borrows: true }));
      fetched.add(tape.name);
      if (!refused) {
        this.given.add(keyOf(tape));
        return unread.delete(keyOf(tape));
      }
      if (!this.hasMoreDrives || !isInAnotherDrive(tape)) {
        drive.notice(`warning: the tape ${tape.name} is left out: ${refused.reason}`);
      }
    }
    return false;
  }

  /** If the drive gets stuck at damage, the labels before that are kept, and the other tapes are still read. */
  private async readTape(tape: MountedTape, name: string, tapeId: string | undefined): Promise<void> {
    const earlier = this.labels.length;
    try {
      await this.readLabels(tape, name, tapeId);
    } catch (error) {
      if (!hasCode(error, 'ERR_STUCK')) throw error;
      this.errors.add(`the rest of the tape ${name} cannot be read: ${reasonOf(error)}`);
    }
    await this.readOpenEnds(tape, this.labels.slice(earlier));
  }

  private async readLabels(tape: MountedTape, name: string, tapeId: string | undefined): Promise<void> {
    let files = 0;
    await tape.rewind();
    for await (const start of tape.starts()) {
      this.reporter.checkSignal();
      files = start.file + 1;
      const label = parseLabel(start.label);
      if (!label) this.noteUnlabelled(tape, name, start);
      if (label && !mayBeOwn(label.plan, this.plan)) {
        this.reporter.noticeOnce(`${name} also holds backups of the plan "${label.plan}", which are left out`);
      } else if (label) {
        const isCopy = tapeIdIn(start.bytes) !== tapeId;
        const found: FoundLabel = {
          ...label,
          text: start.label ?? '',
          tape: name,
          tapeId,
          file: start.file,
          drive: this.drive,
          isCopy,
        };
        if (label.part === INDEX_PART && this.isWanted(label)) found.copy = await this.copyIndex(tape, start);
        this.labels.push(found);
      }
    }
    this.drive.notice(`${name}: ${counted(files, 'file')}`);
  }

  private async readOpenEnds(tape: MountedTape, onTape: FoundLabel[]): Promise<void> {
    for (const [index, found] of onTape.entries()) {
      if (found.part === INDEX_PART || onTape[index + 1]?.run === found.run) continue;
      if ((await tape.goToFile(found.file)) === 'there') found.lastRecord = await crcOfLastRecord(tape);
    }
  }

  private noteUnlabelled(tape: MountedTape, name: string, { file, readError, bytes }: FileStart): void {
    const place = `file ${file} of the tape ${name}`;
    if (readError !== undefined && tape.blockSize) {
      this.errors.add(`the tape ${name} cannot be read: ${tape.blockSizeHint}`);
    } else if (readError !== undefined) this.errors.add(`${place} cannot be read: ${readError}`);
    else if (looksLikeBackup(bytes)) this.errors.add(`${place} seems to be part of a backup, but its label is damaged`);
    else if (bytes.length > 0) {
      this.reporter.noticeOnce(`${place} is not a backup${butForeign(bytes)}, and is left out`);
    }
  }

  private async copyIndex(tape: MountedTape, start: FileStart): Promise<IndexCopy> {
    const path = join(this.spool, `volume-${this.labels.length}`);
    // The first volume's label is part of the archive.
    const header = parseLabel(start.label)?.volume === 1 ? 0 : start.header;
    const { record } = start;
    const options = { header, start: 0, end: Infinity, record, hasTags: true, window: this.drive.options.window };
    const cursor = new VolumeCursor(tape, start, options, this.reporter);
    cursor.stopsAtDamage = true;
    writingCatalog(path, () => writeFileSync(path, '', { mode: 0o600 }));
    for await (const bytes of cursor.bytesFrom(0)) writingCatalog(path, () => appendFileSync(path, bytes));
    await cursor.stop();
    start.ended = cursor.ended;
    if (!cursor.ended) start.readError = 'it is damaged';
    return { path, header, record, lastRecord: crc32(cursor.chunk.subarray(-record)) };
  }
}
