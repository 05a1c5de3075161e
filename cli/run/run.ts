import { spawn, type ChildProcess } from 'node:child_process';
import { fstatSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { checkedWindow } from '../../client/window-size.js';
import { dialectNamed } from '../../protocol/dialects.js';
import { ignoring, usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { parseSize } from '../../shared/text/sizes.js';
import { complain } from '../program.js';
import { ProgressBar } from '../progress-bar.js';
import { keepStderrBlocking } from '../shared-stderr.js';
import { Relays } from './relays.js';
import { guardSnapshots } from './snapshot-guard.js';
import { stockCommand, type StockCommand } from './stock-command.js';
import { failureLine, successLine } from './summary.js';

const HELP = `Usage: tapewire run [OPTION...] tar|cpio|dump|restore|mt [ITS ARGUMENTS...]

Runs a stock program with Tapewire as its rsh. Writes are answered early and reads are fetched ahead.
It ends when all is stored, with the program's own exit status, or with 2 if anything was lost.

  --write-behind   answer early against a stock rmt server too; a full tape then spoils the archive
  --window SIZE    fix the bytes in flight (default: 8M to 64M, as the link needs)
  --dialect NAME   a stock server's system, when it cannot be told
  --quiet          show no progress and no summary

Examples:
  tapewire run tar -czf vault:/dev/nst0 /home
  tapewire run dump -0 -a -f vault:/dev/nst0 /home
`;

/** A program that has been told to end gets this long to do it. */
const GRACE_MS = 2000;
const DUMP_AT_END = 'dump met the end of a tape, where it loses data without saying so; size its volumes with -B';

type Flags = Pick<RunSettings, 'writeBehind' | 'window' | 'dialect'> & { quiet: boolean };

/** Takes our own flags from the front of `words`. */
function takeFlags(words: string[]): Flags {
  const flags: Flags = { writeBehind: false, quiet: false };
  while (words[0]?.startsWith('-')) {
    const [name, attached] = words[0].split('=');
    words.shift();
    const value = (): string => attached ?? words.shift() ?? '';
    if (name === '--') break;
    if (name === '--write-behind' && attached === undefined) flags.writeBehind = true;
    else if (name === '--quiet' || name === '-q') flags.quiet = true;
    else if (name === '--window') flags.window = checkedWindow(parseSize(value(), name));
    else if (name === '--dialect') flags.dialect = dialectNamed(value()).name;
    else throw usageError(`run has no option ${name}; the program's own options go after its name`);
  }
  return flags;
}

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
    process.stdout.write(HELP);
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
