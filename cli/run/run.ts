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
import { guardSnapshots } from './snapshot-guard.js';
import { stockCommand, type StockCommand } from './stock-command.js';
import { failureLine, successLine } from './summary.js';

/** A program that has been told to end gets this long to do it. */
const GRACE_MS = 2000;
const DUMP_AT_END = 'dump met the end of a tape, where it loses data without saying so; size its volumes with -B';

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

/** A loss that shows only once the program has ended, and that it has not reported itself. */
function silentLoss({ kind }: StockCommand, relays: Relays, status: number): string | undefined {
  if (kind === 'dump' && relays.total.metEnd) return DUMP_AT_END;
  return status < EXIT_FAILED ? relays.doubt : undefined;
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
  const { multiVolume, removesFiles, streamer, truncates, rshCommand } = command;
  const relays: Relays = await Relays.listen(
    { ...flags, multiVolume, removesFiles, streamer, truncates, rshCommand },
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
  const putSnapshotsBack = guardSnapshots(command.snapshots ?? [], relays.folder);
  const { parameters, env } = command.withRelay(relays.rsh);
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
  loss ??= silentLoss(command, relays, status);
  if (loss !== undefined && total.accepted > 0) putSnapshotsBack().forEach(say);
  const outcome = { program: basename(name), status, loss, relayCount: relays.count, total };
  const lastLine = failureLine(outcome) ?? (quiet ? undefined : successLine(outcome));
  if (lastLine !== undefined) say(lastLine);
  return loss === undefined ? status : EXIT_FAILED;
}
