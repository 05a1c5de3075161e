import { spawn, type ChildProcess } from 'node:child_process';
import { fstatSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { ignoring, usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { printHelp } from '../help/text.js';
import { complain } from '../program.js';
import { ProgressBar } from '../progress-bar.js';
import { keepStderrBlocking } from '../shared-stderr.js';
import { RUN_PAGE, takeFlags } from './flags.js';
import { Relays } from './relays.js';
import { SnapshotDraft } from './snapshot-draft.js';
import { stockCommand, type StockCommand } from './stock-command.js';
import { failureLine, successLine } from './summary.js';

/** A program that has been told to end gets this long to do it. */
const GRACE_MS = 2000;

/** Node closes low descriptors for its children, and a shell's `<(…)` or `3<file` would be lost. */
function inheritedDescriptors(words: string[]): (number | 'ignore')[] {
  return Array.from({ length: 16 }, (_, fd) => {
    const stats = ignoring(['EBADF'], () => fstatSync(fd));
    // Pipes may be Node's own, so one is passed on only if it is named.
    return stats && (fd < 3 || stats.isFile() || words.some((word) => word.endsWith(`/fd/${fd}`))) ? fd : 'ignore';
  });
}

function exitStatus(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('exit', (code, signal) => resolve(signal ? 128 + constants.signals[signal] : (code ?? EXIT_FAILED)));
  });
}

async function draftFor({ snapshot }: StockCommand, relays: Relays): Promise<SnapshotDraft | undefined> {
  try {
    return snapshot && SnapshotDraft.of(snapshot, relays.folder);
  } catch (error) {
    // The listening socket would keep this process alive.
    await relays.drained();
    throw error;
  }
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
  const words = [...given];
  const { quiet, ...flags } = takeFlags(words);
  const [name, ...rest] = words;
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
  let loss: string | undefined;
  const relays: Relays = await Relays.listen(
    { ...flags, ...command.settings },
    {
      progress() {
        if (!quiet) bar.show(relays.total.stored + relays.total.read);
      },
      notice: say,
      loss(reason) {
        loss ??= reason;
        // Left alone, it might ask for volume after volume.
        child.kill();
        setTimeout(() => child.kill('SIGKILL'), GRACE_MS).unref();
      },
    },
  );
  const draft = await draftFor(command, relays);
  const { parameters, env } = command.withRelay(relays.rsh, draft?.path);
  const child = spawn(command.program, parameters, {
    stdio: inheritedDescriptors(parameters),
    env,
    argv0: basename(name),
  });
  const passOn = (signal: NodeJS.Signals): void => {
    child.kill(signal);
    relays.interrupt();
  };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.once(signal, passOn);
  const status = await exitStatus(child).finally(() => relays.drained());
  bar.hide();

  const { total } = relays;
  if (status < EXIT_FAILED) loss ??= relays.doubt;
  const finalStatus = loss === undefined ? status : EXIT_FAILED;
  settleSnapshot(draft, finalStatus, say);
  const outcome = { program: basename(name), status, loss, relayCount: relays.count, total };
  const lastLine = failureLine(outcome) ?? (quiet ? undefined : successLine(outcome));
  if (lastLine !== undefined) say(lastLine);
  return finalStatus;
}
