// `tapewire run` for one stock program.
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { parseVirtualName } from '../../devices/virtual/names.js';
import { usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import type { ArchiveEvents, ArchiveTransfer } from './archive-transfer.js';
import type { ArchiveUse } from './archive-use.js';
import { Execution } from './execution.js';
import { silentCause } from './hints.js';
import type { Kind } from './kinds.js';
import { privateFolder } from './private-folder.js';
import { Relays } from './relays.js';
import type { Result, RunRequest } from './request.js';
import { SnapshotDraft } from './snapshot-draft.js';
import { stockCommand, type StockCommand } from './stock-command.js';
import { failureLine, successLine, type Outcome } from './summary.js';
import { Voice } from './voice.js';

const EXIT_BROKEN_PIPE = 128 + constants.signals.SIGPIPE;

async function transferFor(
  command: StockCommand,
  settings: RunSettings,
  events: ArchiveEvents,
): Promise<ArchiveTransfer> {
  const { piping } = command;
  const piped =
    piping && (await (await import('./piped/piped-archive.js')).PipedArchive.prepare(piping, settings, events));
  return piped ?? Relays.listen(command, settings, events);
}

/** tar's status 1 means that a file changed while it was read, and the next run stores that file anyway. */
function settleSnapshot(draft: SnapshotDraft | undefined, status: number, voice: Voice): void {
  if (!draft) return;
  if (status < EXIT_FAILED) draft.adopt();
  else voice.say(draft.unusedNotice);
}

/** As root, the program would write a plain file of that name into /dev, and succeed. */
function refuseVirtualDrive(kind: Kind, { archives, writes }: ArchiveUse): void {
  const drive = archives.find((name) => parseVirtualName(name) && !existsSync(name));
  if (drive === undefined) return;
  const pipe = writes ? `pipe its output into "tapewire dd of=${drive}"` : `pipe "tapewire dd if=${drive}" into it`;
  const advice = kind === 'mt' ? `use "tapewire mt -f ${drive}"` : pipe;
  throw usageError(`${kind} cannot open the virtual drive ${drive} without a server; ${advice}`);
}

/** A script may try a read or a motion to see whether it works. It cannot know of a failure that only `run` has seen. */
function mustNotBeIgnored(kind: Kind, { writes, remote }: ArchiveUse, { status, loss }: Outcome): boolean {
  const hasSucceeded = status === 0 || (kind === 'tar' && status === 1);
  return hasSucceeded ? loss !== undefined : writes && remote.length > 0;
}

function report(outcome: Outcome, voice: Voice): string | undefined {
  // A reader such as `head` has had enough.
  const isCutOff = outcome.status === EXIT_BROKEN_PIPE && outcome.loss === undefined && outcome.total.accepted === 0;
  if (isCutOff) return undefined;
  const failure = failureLine(outcome);
  const success = successLine(outcome);
  if (failure !== undefined) voice.say(failure);
  else if (success !== undefined) voice.remark(success);
  return failure;
}

export async function runStock(request: RunRequest, kind: Kind, use: ArchiveUse): Promise<Result> {
  const { name, words, flags, enclosing } = request;
  const program = basename(name);
  refuseVirtualDrive(kind, use);
  const command = stockCommand(name, words);
  const voice = new Voice(request);
  const draft = command.snapshot && SnapshotDraft.of(command.snapshot, privateFolder());
  const execution = new Execution();
  enclosing?.onSignal((signal) => execution.interrupt(signal));
  const transfer: ArchiveTransfer = await transferFor(
    command,
    { ...flags, ...command.settings, program: kind },
    {
      prepared: (prepared) => execution.passSignalsTo(prepared),
      progress: () => voice.progress(transfer.total.stored + transfer.total.read),
      notice: (text) => voice.remark(text),
      warning: (text) => voice.warn(text),
      loss: (reason) => execution.noteLoss(reason),
    },
  );
  const status = await execution.run(command.program, program, transfer, draft?.path);

  const loss = execution.loss ?? (status < EXIT_FAILED ? transfer.hiddenFailure : undefined);
  const finalStatus = loss === undefined ? status : EXIT_FAILED;
  voice.finish(finalStatus !== 0);
  settleSnapshot(draft, finalStatus, voice);
  const { isUsed, total, refusal } = transfer;
  const hint = refusal === undefined ? silentCause({ kind, words, use, status, isUsed, total }) : undefined;
  const outcome = { program, status, loss, refusal, hint, isUsed, total };
  const line = report(outcome, voice) ?? `${program} failed with status ${status} on ${use.remote.join(', ')}`;
  return {
    status: finalStatus,
    failure: mustNotBeIgnored(kind, use, outcome) ? line : undefined,
    // bash goes on with its script after Ctrl-C, unless the command has died of the signal.
    signal: enclosing && finalStatus !== 0 ? execution.signal : undefined,
  };
}
