// Lists each file as the map comes to it, and keeps track of the lists that are not whole.
import type { FileSource } from '../../archive/map/file-source.js';
import { MemberLister, type ListEvents } from '../../archive/map/member-lister.js';
import type { FileHead, FileVisitor, TapeFile } from '../../archive/map/tape-map.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { LABEL_SEARCH_BYTES, startsBackup } from '../../shared/device/backup-label.js';
import { hasCode, reasonOf, throwIfAborted } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { complain } from '../program.js';
import type { ListOutput } from './list-output.js';
import type { ListFormat, ListOutcome } from './member-formats.js';

const MAX_PROBLEMS = 100;

async function listContent(input: ByteInput, label: string | undefined, events: ListEvents): Promise<void> {
  const start = await input.peek(LABEL_SEARCH_BYTES);
  if (start.length === 0) return;
  if (label === undefined || !startsBackup(start)) return new MemberLister(events).listFile(input);
  const { listBackupVolume } = await import('../../backup/frames/volume-members.js');
  return listBackupVolume(input, label, events);
}

const filesText = (files: number[]): string => `${files.length === 1 ? 'file' : 'files'} ${files.join(', ')}`;

export class MemberList implements FileVisitor {
  private outcome: ListOutcome = { problems: [] };
  private readonly incomplete: number[] = [];
  private readonly unlisted: number[] = [];

  constructor(
    private readonly format: ListFormat,
    private readonly output: ListOutput,
    readonly signal: AbortSignal,
  ) {}

  async read(head: FileHead, source: FileSource): Promise<void> {
    const { format, output, signal } = this;
    throwIfAborted(signal);
    const problems: string[] = [];
    this.outcome = { problems };
    await output.print(format.beginFile(head));
    const events: ListEvents = {
      onMember: (member) => output.print(format.member(member)),
      onProblem(reason) {
        if (problems.length <= MAX_PROBLEMS) problems.push(problems.length < MAX_PROBLEMS ? reason : 'and more');
      },
      onUnlisted: (reason) => Object.assign(this.outcome, { unlisted: reason }),
      signal,
    };
    await listContent(new ByteInput(source), head.label, events).catch((error: unknown) => {
      if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_COMPRESSION', 'ERR_DAMAGED')) throw error;
      // An unreadable record looks like the end to whatever reads the bytes.
      if (source.readError === undefined) problems.push(reasonOf(error));
    });
    if (source.readError !== undefined) {
      // The device's advice is for a program that can read on.
      const cause = source.readError.replace(/; read again.*/, '');
      problems.push(`it cannot be read from byte ${source.bytes} on: ${cause}`);
    }
  }

  async onPassed(file: TapeFile): Promise<void> {
    const { problems, unlisted } = this.outcome;
    if (file.fault === 'unreadable' && problems.length === 0) problems.push('the drive cannot pass it');
    if (problems.length > 0) this.incomplete.push(file.file);
    else if (unlisted) this.unlisted.push(file.file);
    this.output.add(this.format.endFile(file, this.outcome));
    await this.output.flush();
  }

  /** Returns the exit status. The summary goes to standard error, so that it is seen behind `grep` too. */
  async finish(): Promise<number> {
    const { incomplete, unlisted } = this;
    this.output.add(this.format.end());
    await this.output.flush();
    if (unlisted.length > 0) complain('tapewire', `no names could be listed for ${filesText(unlisted)}`);
    if (incomplete.length === 0) return 0;
    complain('tapewire', `the list is incomplete for ${filesText(incomplete)}`);
    return EXIT_FAILED;
  }
}
