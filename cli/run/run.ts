import { isatty } from 'node:tty';
import { describeError, usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { printHelp } from '../help/text.js';
import { reportFailure } from '../program.js';
import { keepStderrBlocking } from '../shared-stderr.js';
import { archiveUse } from './archive-use.js';
import { RELAY_NAME } from './channel.js';
import { dieOfAtExit } from './execution.js';
import { parseFlags, RUN_PAGE } from './flags.js';
import { kindOf } from './kinds.js';
import type { Result, RunRequest } from './request.js';
import { EnclosingScript } from './script/script-channel.js';
import { ASK_IF_REMOTE, EXIT_LOCAL, IN_SCRIPT } from './script/stand-in-text.js';
import { enclosingScriptFolder } from './script/stand-ins.js';
import { noteSettled } from './script/tally.js';

/** Answers a stand-in. A command that has a relay is under `run` already, and has come back through a wrapper. */
function needsRun([name = '', ...words]: string[]): boolean {
  const kind = kindOf(name);
  const rshWords = kind === 'dump' || kind === 'restore' ? [process.env.RSH] : words;
  const hasRelay = rshWords.some((word) => word?.endsWith(`/${RELAY_NAME}`));
  return kind !== undefined && !hasRelay && archiveUse(kind, words).remote.length > 0;
}

async function perform(request: RunRequest): Promise<Result> {
  const { name, words } = request;
  const kind = kindOf(name);
  if (!kind) return (await import('./script/run-script.js')).runScript(request);
  return (await import('./run-stock.js')).runStock(request, kind, archiveUse(kind, words));
}

function mayWriteRemotely({ name, words }: RunRequest): boolean {
  const kind = kindOf(name);
  const use = kind && archiveUse(kind, words);
  return !use || (use.writes && use.remote.length > 0);
}

/** Scripts take tar's status 1 for a stored archive, so neither a refusal nor bad usage may have it. */
function fail(error: unknown): number {
  reportFailure('tapewire', error);
  return EXIT_FAILED;
}

async function performInScript(request: RunRequest, script: EnclosingScript, onReported: () => void): Promise<Result> {
  const writes = mayWriteRemotely(request);
  await script.begin(writes ? `${request.name} was ended before it had finished` : undefined);
  onReported();
  const result = await perform(request).catch((error: unknown): Result => ({
    status: fail(error),
    failure: writes ? describeError(error) : undefined,
  }));
  script.end(result.failure);
  return result;
}

async function runLine(given: string[]): Promise<number> {
  if (given[0] === '--help' || given[0] === '-h') {
    printHelp(RUN_PAGE);
    return 0;
  }
  if (given[0] === ASK_IF_REMOTE) return needsRun(given.slice(1)) ? 0 : EXIT_LOCAL;
  const [scriptFolder, line] = given[0] === IN_SCRIPT ? [given[1], given.slice(2)] : [enclosingScriptFolder(), given];
  const parsed = parseFlags(line);
  const { quiet, verbose, ...flags } = parsed.flags;
  const [name, ...words] = parsed.command;
  if (name === undefined) throw usageError('name the program or the script to run; see tapewire run --help');

  keepStderrBlocking();
  const enclosing = scriptFolder === undefined ? undefined : new EnclosingScript(scriptFolder);
  const flagWords = line.slice(0, -parsed.command.length);
  const request = { name, words, flags, flagWords, isTalkative: !quiet && (verbose || isatty(2)), enclosing };
  const onReported = (): void => (given[0] === IN_SCRIPT ? noteSettled(scriptFolder!) : undefined);
  const { status, signal } = await (enclosing ? performInScript(request, enclosing, onReported) : perform(request));
  if (signal) dieOfAtExit(signal);
  return status;
}

export function run(given: string[]): Promise<number> {
  return runLine(given).catch(fail);
}
