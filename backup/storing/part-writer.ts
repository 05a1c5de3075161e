// Writes one archive of a run, with its label, its checksums and its seal.
import { writeArchive } from '../../archive/create.js';
import type { Reporter } from '../../archive/reporter.js';
import { storeSources, type SourceHooks } from '../../archive/storing/store-sources.js';
import type { WriteOptions } from '../../archive/storing/write-options.js';
import { MemberSummer } from '../../archive/tar/member-sums.js';
import { encodeSeal } from '../../archive/tar/seal.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { identityOfTarget } from '../../shared/system/file-identity.js';
import type { IndexBuilder } from '../catalog/index-builder.js';
import type { CatalogArchive, TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import { isHostFailure } from '../hosts/host-command.js';
import type { ArchiveLabel } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext } from '../tapes/own-drive.js';
import type { RunTapes } from './run-tapes.js';

type AddMembers = (writer: TarWriter) => Promise<void>;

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

  async write(addMembers: AddMembers, summer = new MemberSummer(() => undefined)): Promise<TapeArchive> {
    const { reporter, tapes } = this;
    const { tape, blockingFactor, format, verify } = this.plan;
    const { archive, options } = tapes.writing(this.label);
    const writing = { ...this.options, ...options, blockingFactor, format, verify };
    const sealing = { summer, seal: () => encodeSeal(CURRENT_FORMAT, reporter.problemCount) };
    try {
      await writeArchive(tape, writing, reporter, { sealing }, (writer) => this.addOrBreakOff(addMembers, writer));
      return archive;
    } catch (error) {
      tapes.skipConfirming(archive);
      throw reporter.withContext(error);
    }
  }

  /** Like `write`, but also fills the index and closes it. */
  async writeIndexed(addMembers: AddMembers, index: IndexBuilder): Promise<CatalogArchive> {
    const { format, checksum } = this.plan;
    const summer = new MemberSummer((member, place) => index.add(member, place, format), checksum === 'sha256');
    try {
      const written = await this.write(addMembers, summer);
      const indexSum = index.finish();
      const bytes = written.volumes.at(-1)?.layout?.end ?? 0;
      return { ...written, folder: null, members: index.members, bytes, index: indexSum, inexact: index.inexact };
    } finally {
      index.close();
    }
  }

  /** The run continues after a host has failed, so the tape must be left as after any archive. */
  private async addOrBreakOff(addMembers: AddMembers, writer: TarWriter): Promise<void> {
    try {
      await addMembers(writer);
    } catch (error) {
      if (isHostFailure(error)) await writer.breakOff();
      throw error;
    }
  }
}
