// Writes one archive of a run, with its label, its checksums and its seal.
import { writeArchive } from '../../archive/create.js';
import type { Reporter } from '../../archive/reporter.js';
import { storeSources, type SourceHooks } from '../../archive/storing/store-sources.js';
import type { WriteOptions } from '../../archive/storing/write-options.js';
import { MemberSummer } from '../../archive/tar/member-sums.js';
import { encodeSeal } from '../../archive/tar/seal.js';
import { TarWriter, type Sealing } from '../../archive/tar/writer.js';
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { identityOfTarget } from '../../shared/system/file-identity.js';
import type { IndexBuilder } from '../catalog/index-builder.js';
import { FrameTableWriter, noteInnerRanges } from '../frames/frame-table.js';
import { FrameWriter } from '../frames/frame-writer.js';
import { NO_CIPHER } from '../keys/chunk-cipher.js';
import { newCipher } from '../keys/recipients.js';
import type { CatalogArchive, Framing, TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import { labelText, type ArchiveLabel } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext } from '../tapes/own-drive.js';
import type { RunTapes } from './run-tapes.js';

type AddMembers = (writer: TarWriter) => Promise<void>;

/** What goes into one tar archive. */
interface Content {
  format: Plan['format'];
  addMembers: AddMembers;
  /** Called with each member's place and checksums. */
  summer?: MemberSummer;
  /** Returns the number for the seal. */
  countProblems?: () => number;
}

/** The files that an archive gets in the catalog. */
export interface PartFiles {
  index: IndexBuilder;
  framesPath: string;
}

/** Whether another host or a stream's command has failed. That costs one archive of a run, and no more. */
export function isSourceFailure(error: unknown): error is TapeError {
  return hasCode(error, 'ERR_HOST', 'ERR_STREAM');
}

function sealingOf({ summer = new MemberSummer(() => undefined), countProblems }: Content): Sealing {
  return { summer, seal: () => encodeSeal(CURRENT_FORMAT, countProblems?.() ?? 0) };
}

/** The run continues after a source has failed, so the tape must be left as after any archive. */
async function addOrBreakOff(addMembers: AddMembers, writer: TarWriter): Promise<void> {
  try {
    await addMembers(writer);
  } catch (error) {
    if (isSourceFailure(error)) await writer.breakOff();
    throw error;
  }
}

export class PartWriter {
  constructor(
    private readonly plan: Plan,
    private readonly tapes: RunTapes,
    private readonly label: ArchiveLabel,
    readonly reporter: Reporter,
    private readonly options: BackupContext,
  ) {
    // A plan's paths are always absolute.
    reporter.mute('LEADING_PATH_REMOVED');
  }

  /** Returns a function that stores files of this machine. */
  localFiles(sources: string[], walk: WriteOptions, hooks: SourceHooks): AddMembers {
    const options = { ...walk, sparse: true };
    return (writer) =>
      storeSources(writer, sources, options, this.reporter, { ...hooks, archive: identityOfTarget(this.plan.tape) });
  }

  /** The index's files are compressed already, so it has frames only to be encrypted. */
  async writeRunIndex(addMembers: AddMembers): Promise<TapeArchive> {
    const content = { format: this.plan.format, addMembers };
    return this.plan.encryptTo ? (await this.writeInFrames(content, undefined)).archive : this.writeToTape(content);
  }

  /** Writes files, fills the index with them, and closes it. */
  writeIndexed(addMembers: AddMembers, files: PartFiles): Promise<CatalogArchive> {
    const { format, checksum } = this.plan;
    const summer = new MemberSummer((member, place) => files.index.add(member, place, format), checksum === 'sha256');
    return this.write({ format, addMembers, summer }, files);
  }

  /** Closes the index, which the content has to fill. */
  async write(given: Content, { index, framesPath }: PartFiles): Promise<CatalogArchive> {
    const { compress, encryptTo } = this.plan;
    const content = { ...given, countProblems: () => this.reporter.problemCount };
    try {
      const written = await (compress || encryptTo
        ? this.writeWithTable(content, framesPath)
        : this.writeToTape(content));
      const indexSum = index.finish();
      const bytes = written.volumes.at(-1)?.layout?.end ?? 0;
      return { ...written, folder: null, members: index.members, bytes, index: indexSum, inexact: index.inexact };
    } finally {
      index.close();
    }
  }

  private async writeWithTable(content: Content, path: string): Promise<TapeArchive & { framing: Framing }> {
    const table = new FrameTableWriter(path);
    try {
      const { archive, frames } = await this.writeInFrames(content, table);
      const framing = { ...frames, table: table.finish() };
      noteInnerRanges(archive.volumes, framing, path);
      return { ...archive, framing };
    } finally {
      table.close();
    }
  }

  /** The tape gets an outer archive, whose headers and seal tell nothing of the content. */
  private async writeInFrames(
    content: Content,
    table: FrameTableWriter | undefined,
  ): Promise<{ archive: TapeArchive; frames: FrameWriter['framing'] }> {
    const { encryptTo, compress: compresses = false } = this.plan;
    const cipher = encryptTo ? await newCipher(encryptTo) : NO_CIPHER;
    let frames!: FrameWriter;
    const addMembers = async (outer: TarWriter): Promise<void> => {
      frames = new FrameWriter(outer, { label: labelText(this.label), cipher, compresses, table });
      const inner = new TarWriter(frames, content.format, { sealing: sealingOf(content) });
      await content.addMembers(inner);
      await inner.finish();
    };
    const archive = await this.writeToTape({ format: 'gnu', addMembers });
    return { archive, frames: frames.framing };
  }

  private async writeToTape(content: Content): Promise<TapeArchive> {
    const { reporter, tapes } = this;
    const { tape, blockingFactor, verify } = this.plan;
    const { archive, options } = tapes.writing(this.label);
    const writing = { ...this.options, ...options, blockingFactor, format: content.format, verify };
    const hooks = { sealing: sealingOf(content) };
    try {
      await writeArchive(tape, writing, reporter, hooks, (writer) => addOrBreakOff(content.addMembers, writer));
      return archive;
    } catch (error) {
      tapes.skipConfirming(archive);
      throw reporter.withContext(error);
    }
  }
}
