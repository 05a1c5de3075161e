import { IncompleteError } from '../../archive/reporter.js';
import { describeError, throwIfAborted } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { printLines } from '../line-output.js';
import { abortOn, complain, version } from '../program.js';
import { helpLines } from '../help/text.js';
import { fieldRangeLines } from '../snapshot-text.js';
import { withStandardOutput } from '../standard-output.js';
import { defaultArguments, Arguments, parseArguments } from './arguments.js';
import { TAR_PAGE } from './help-page.js';
import type { Invocation } from './invocation.js';
import type { TarOptions } from './options/context.js';
import { awaitedSignals, totalsSignals } from './options/messages.js';
import { perform } from './perform.js';
import { Display } from './display.js';
import { readRequest, readsArchive, stdinIsFree, type TarRequest } from './request.js';
import type { VolumeChange } from './volume-change.js';

const STOPPING_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];

function information(args: Arguments): string[] | undefined {
  if (args.has('help')) return helpLines(TAR_PAGE);
  if (args.has('version')) return [`tapewire tar ${version()}`];
  return args.has('show-snapshot-field-ranges') ? fieldRangeLines() : undefined;
}

async function recordCounter(invocation: Invocation): Promise<TarOptions['onRecords']> {
  const { request, display } = invocation;
  const hasCheckpoints = request.args.has('checkpoint', 'checkpoint-action');
  if (!hasCheckpoints && !request.args.has('totals')) return undefined;
  const checkpoint = hasCheckpoints ? (await import('./checkpoints.js')).checkpoints(invocation) : undefined;
  return (count) => {
    display.count(count);
    return checkpoint?.(count);
  };
}

function confirmer({ request, display, signal }: Invocation): TarOptions['confirm'] {
  return async (name, action) => {
    const { ask } = await import('../terminal.js');
    display.pause();
    const answer = await ask(`${action} ‘${name}’? `, { signal, stdinIsFree: stdinIsFree(request) });
    throwIfAborted(signal);
    return /^y/i.test(answer ?? '');
  };
}

/** The options that call back into this program. */
async function callbacksFor(invocation: Invocation, volumes: VolumeChange | undefined): Promise<TarOptions> {
  const { request, display } = invocation;
  const command = request.args.last('to-command');
  return {
    ...display.callbacks(),
    onRecords: await recordCounter(invocation),
    confirm: request.args.has('interactive') ? confirmer(invocation) : undefined,
    eachFile: command === undefined ? undefined : (await import('./to-command.js')).toCommand(command, invocation),
    nextVolume: request.multiVolume ? (wanted) => volumes?.next(wanted) : undefined,
  };
}

/** Returns the exit status of an operation that ran to its end. */
async function runOperation({ request, display, signal }: Invocation, callbacks: TarOptions): Promise<number> {
  let status = 0;
  try {
    await withStandardOutput((stdout) => perform(request, { ...request.options, ...callbacks, signal }, stdout));
  } catch (error) {
    if (!(error instanceof IncompleteError)) throw error;
    status = exitStatusFor(error.severity);
  } finally {
    display.pause();
  }
  if (request.args.all('totals').includes('')) display.printTotals();
  if (status === EXIT_FAILED) display.say('ending with a failure status because of the errors above');
  return status;
}

async function runRequest(request: TarRequest): Promise<number> {
  const { args } = request;
  const reportingSignals = totalsSignals(args);
  const display = new Display(request);
  for (const name of new Set(reportingSignals)) process.on(name, () => display.printTotals());
  const taken = [...reportingSignals, ...awaitedSignals(args)];
  const signal = abortOn(...STOPPING_SIGNALS.filter((name) => !taken.includes(name)));
  const invocation = { request, display, signal };
  const hasVolumes = request.multiVolume || args.has('volno-file');
  const volumes = hasVolumes ? new (await import('./volume-change.js')).VolumeChange(invocation) : undefined;
  const callbacks = await callbacksFor(invocation, volumes);
  const status = await runOperation(invocation, callbacks).catch(reportFailure);
  await volumes?.saveNumber();
  display.close();
  return status;
}

async function runTar(words: string[]): Promise<number> {
  const args = new Arguments([...defaultArguments(), ...parseArguments(words)]);
  const text = information(args);
  if (text) {
    printLines(text);
    return 0;
  }
  const request = await readRequest(args);
  // To GNU tar an empty list means every member, which is never what the maker of the list meant.
  if (request.names.length === 0 && args.has('files-from')) {
    const reads = readsArchive(request);
    complain('tapewire', `the list of names is empty, so nothing is ${reads ? 'read' : 'stored'}`);
    if (reads) return 0;
  }
  return runRequest(request);
}

/** As with GNU tar, bad usage is status 2: status 1 means that files differ. */
function reportFailure(error: unknown): number {
  if (process.env.TAPEWIRE_DEBUG) console.error(error);
  complain('tapewire', describeError(error));
  return EXIT_FAILED;
}

export function tar(words: string[]): Promise<number> {
  return runTar(words).catch(reportFailure);
}
