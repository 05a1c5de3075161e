import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { printHelp } from '../help/text.js';
import { complain } from '../program.js';
import { ProgressBar } from '../progress-bar.js';
import { keepStderrBlocking } from '../shared-stderr.js';
import type { ArchiveEvents, ArchiveTransfer } from './archive-transfer.js';
import { Execution } from './execution.js';
import { parseFlags, RUN_PAGE } from './flags.js';
import { privateFolder } from './private-folder.js';
import { Relays } from './relays.js';
import { SnapshotDraft } from './snapshot-draft.js';
import { stockCommand, type StockCommand } from './stock-command.js';
import { failureLine, successLine } from './summary.js';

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
function settleSnapshot(draft: SnapshotDraft | undefined, status: number, say: (text: string) => void): void {
  if (!draft) return;
  if (status < EXIT_FAILED) draft.adopt();
  else say(draft.unusedNotice);
}

export async function run(given: string[]): Promise<number> {
  if (given[0] === '--help' || given[0] === '-h') {
    printHelp(RUN_PAGE);
    return 0;
  }
  const parsed = parseFlags(given);
  const { quiet, ...flags } = parsed.flags;
  const [name, ...rest] = parsed.command;
  if (name === undefined) throw usageError('name the program to run; see tapewire run --help');
  const command = stockCommand(name, rest);

  keepStderrBlocking();
  const bar = new ProgressBar();
  const said = new Set<string>();
  const say = (text: string): void => {
    if (said.has(text)) return;
    said.add(text);
    bar.hide();
    complain('tapewire', text);
  };
  const draft = command.snapshot && SnapshotDraft.of(command.snapshot, privateFolder());
  const execution = new Execution();
  const transfer: ArchiveTransfer = await transferFor(
    command,
    { ...flags, ...command.settings },
    {
      prepared: (prepared) => execution.passSignalsTo(prepared),
      progress() {
        if (!quiet) bar.show(transfer.total.stored + transfer.total.read);
      },
      notice: say,
      loss: (reason) => execution.noteLoss(reason),
    },
  );
  const status = await execution.run(command.program, basename(name), transfer, draft?.path);
  bar.hide();

  const loss = execution.loss ?? (status < EXIT_FAILED ? transfer.hiddenFailure : undefined);
  const finalStatus = loss === undefined ? status : EXIT_FAILED;
  settleSnapshot(draft, finalStatus, say);
  const outcome = {
    program: basename(name),
    status,
    loss,
    refusal: transfer.refusal,
    isUsed: transfer.isUsed,
    total: transfer.total,
  };
  const lastLine = failureLine(outcome) ?? (quiet ? undefined : successLine(outcome));
  if (lastLine !== undefined) say(lastLine);
  return finalStatus;
}
