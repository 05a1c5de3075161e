// What every job of a plan shares, under the command line and the library alike: how it gets tapes, and its progress.
import type { Problem, Progress } from '../../archive/job.js';
import type { TransferOptions } from '../../client/open-address.js';
import { withContact } from '../../client/resuming/contact.js';
import { readTokenFile } from '../../shared/link/token-file.js';
import { throwIfAborted } from '../../shared/system/errors.js';
import { runHook } from '../../shared/system/hooks.js';
import { entryName } from '../catalog/entries.js';
import { driveVariables } from '../drive-variables.js';
import { shownName } from '../hosts/host-names.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext, TapeRequest } from '../tapes/mounts.js';
import { inTurn } from '../tapes/sharing.js';
import { TapeFetcher } from '../tapes/tape-fetcher.js';
import { requireTapes } from '../tapes/wrong-place.js';

export interface PlanProgress {
  /** Bytes that the drive has confirmed or given. */
  bytes: number;
  /** An estimate of what `bytes` will come to, and never less than it. Undefined while there is none. */
  totalBytes: number | undefined;
  /** The file in hand. */
  file: string | undefined;
}

export interface TapeQuestion {
  /** `read` needs the tape that is named, `write` would like that or a blank one, and `scan` takes any other. */
  action: 'write' | 'read' | 'scan';
  tape?: string | undefined;
  /** Why the tape in the drive will not do. */
  reason: string;
}

export interface PlanOptions extends TransferOptions {
  /** With it, a backup first walks its folders to learn how much there is. */
  onProgress?: ((progress: PlanProgress) => void) | undefined;
  onProblem?: ((problem: Problem) => void) | undefined;
  /** Called when the changer cannot help. Resolve to true once a tape is in the drive, and to false to give up. */
  askForTape?: ((question: TapeQuestion) => boolean | Promise<boolean>) | undefined;
}

export interface PlanContext extends BackupContext {
  fetcher: TapeFetcher;
}

export function wantedTape({ action, tape }: TapeQuestion): string {
  if (action === 'read') return `the tape ${tape}`;
  if (action === 'scan') return 'the next tape';
  return tape === undefined ? 'another tape' : `the tape ${tape}, or a blank one`;
}

async function askCommand(command: string, request: TapeRequest, plan: Plan, options: PlanOptions): Promise<boolean> {
  const variables = {
    ...driveVariables(plan.tape, options),
    TAPEWIRE_ACTION: request.action,
    TAPEWIRE_TAPE: request.tape ?? '',
  };
  try {
    await runHook(command, variables, options.signal);
    return true;
  } catch (error) {
    // In a scan, failing is how the command says that there are no more.
    if (request.action === 'scan') return false;
    throw error;
  }
}

/** Each archive of a run counts from zero, and these add them up. */
function meters(onProgress: NonNullable<PlanOptions['onProgress']>): Partial<BackupContext> {
  let counts: Readonly<Progress> | undefined;
  let earlierBytes = 0;
  let total: number | undefined;
  let name: string | undefined;
  return {
    onTotal: (bytes) => {
      total = earlierBytes + (counts?.bytes ?? 0) + bytes;
    },
    onFile: (stored) => {
      name = stored;
    },
    onMember: (member) => {
      if (member.type !== 'label') name = member.name;
    },
    onProgress: (progress) => {
      if (progress !== counts) earlierBytes += counts?.bytes ?? 0;
      counts = progress;
      const bytes = earlierBytes + progress.bytes;
      const totalBytes = total ? Math.max(total, bytes) : undefined;
      onProgress({ bytes, totalBytes, file: name && shownName(entryName(name)) });
    },
  };
}

export function planContext(plan: Plan, options: PlanOptions, onLog?: (line: string) => void): PlanContext {
  const { onProgress, askForTape, ...others } = options;
  const token = options.token ?? (plan.tokenFile && readTokenFile(plan.tokenFile));
  const reaching = withContact({ ...others, token, waitForDrive: plan.waitForDrive });
  const fetcher = new TapeFetcher(plan.tape, reaching);
  const ask = async ({ action, tape, reason }: TapeRequest): Promise<boolean> =>
    (await askForTape?.({ action, tape, reason })) ?? false;
  const changeTape = async (request: TapeRequest): Promise<boolean> => {
    const { onTapeChange: command } = plan;
    if (request.mayBeBorrowed && (await fetcher.endOldLoan())) return true;
    options.onNotice?.(`asking for ${wantedTape(request)} (${request.reason})`);
    if (command === undefined && !request.isOfPool && (await fetcher.fetch(request))) return true;
    const isLoaded = await (command === undefined ? ask(request) : askCommand(command, request, plan, options));
    throwIfAborted(options.signal);
    return isLoaded;
  };
  return { ...reaching, ...(onProgress && meters(onProgress)), changeTape, onLog, fetcher };
}

/** For a job that only reads: it has its turn at the drive, and then gives the drive back what it held. */
export async function borrowingTapes<T>(plan: Plan, context: PlanContext, work: () => Promise<T>): Promise<T> {
  await requireTapes(plan, context);
  return inTurn(plan, context, () => work().finally(() => context.fetcher.putBack()));
}
