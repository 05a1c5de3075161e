// What every job of a plan shares, under the command line and the library alike: how it gets tapes, and its progress.
import type { TapeQuestion } from '../../archive/drive/tape-search.js';
import type { Problem, Progress } from '../../archive/reporter.js';
import type { TransferOptions } from '../../client/open-address.js';
import { readTokenFile } from '../../shared/link/token-file.js';
import { runHook } from '../../shared/system/hooks.js';
import type { AskForPassphrase } from '../keys/key-file.js';
import { Keyring } from '../keys/keyring.js';
import { entryName } from '../records/entries.js';
import { isSameServer } from '../plan/drive-places.js';
import { driveVariables } from '../plan/drive-variables.js';
import { shownName } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext } from '../tapes/own-drive.js';
import type { JobLog } from './job-log.js';

export interface PlanProgress {
  /** The bytes that the drive has confirmed or read. */
  bytes: number;
  /** An estimate of what `bytes` will come to, and never less than it. Undefined while there is none. */
  totalBytes: number | undefined;
  /** The file that is being stored or read. */
  file: string | undefined;
}

export interface PlanOptions extends TransferOptions {
  /** The file with the private key of encrypted backups. It outranks the plan's `key-file`. */
  keyFile?: string | undefined;
  /** Called if that file is guarded by a passphrase. */
  askForPassphrase?: AskForPassphrase | undefined;
  /** If this is set, a backup first walks its folders to estimate the total. */
  onProgress?: ((progress: PlanProgress) => void) | undefined;
  onProblem?: ((problem: Problem) => void) | undefined;
  /** Called when the changer cannot help. Resolve to true once a tape is in the drive, and to false to give up. */
  askForTape?: ((question: TapeQuestion) => boolean | Promise<boolean>) | undefined;
}

async function askCommand(command: string, request: TapeQuestion, plan: Plan, options: PlanOptions): Promise<boolean> {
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

/** Returns callbacks that add up the progress of a run's archives, each of which counts from zero. */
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

function driveOptionsOf(plan: Plan, options: PlanOptions): Pick<BackupContext, 'token' | 'changeTape'> {
  const { onTapeChange: command, tokenFile } = plan;
  const token = options.token ?? (tokenFile && readTokenFile(tokenFile));
  const changeTape =
    command === undefined ? undefined : (question: TapeQuestion) => askCommand(command, question, plan, options);
  return { token, changeTape };
}

export function planContext(plan: Plan, options: PlanOptions, onLog?: (line: string) => void): BackupContext {
  const { onProgress, keyFile, askForPassphrase, ...others } = options;
  const keyring = new Keyring(keyFile ?? plan.keyFile, askForPassphrase, keyFile === undefined);
  const optionsOfCopy: BackupContext['optionsOfCopy'] = (copy) => ({
    // The caller's token is for the plan's own server.
    ...driveOptionsOf(copy, { ...options, token: isSameServer(copy.tape, plan.tape) ? options.token : undefined }),
    askForTape: (question) => options.askForTape?.({ ...question, drive: copy.tape }) ?? false,
  });
  return {
    ...others,
    ...(onProgress && meters(onProgress)),
    ...driveOptionsOf(plan, options),
    optionsOfCopy,
    keyring,
    onLog,
  };
}

/** Like `planContext`, for a job whose notices and problems go to its log too. */
export function loggedContext(plan: Plan, options: PlanOptions, log: JobLog): BackupContext {
  const onProblem = log.before(options.onProblem, ({ name, reason }) => `${name}: ${reason}`);
  return planContext(plan, { ...options, onNotice: log.before(options.onNotice), onProblem }, log.add);
}
