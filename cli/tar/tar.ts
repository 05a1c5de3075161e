import { IncompleteError } from '../../archive/job.js';
import { printLines } from '../command.js';
import { abortOn, complain, describeError, EXIT_FAILED, exitStatusFor, version } from '../program.js';
import { fieldRangeLines } from '../snapshot-text.js';
import { withStandardOutput } from '../standard-output.js';
import { Given, parseArguments } from './arguments.js';
import { OPERATION_ROWS, tarHelp } from './option-table.js';
import { perform } from './perform.js';
import { Report } from './report.js';
import { readRequest, readsArchive, type TarOptions, type TarRequest } from './request.js';

/** One command line, while it runs. */
interface Invocation {
  given: Given;
  request: TarRequest;
  report: Report;
  signal: AbortSignal;
}

function information(given: Given): string[] | undefined {
  if (given.has('help')) return tarHelp();
  if (given.has('version')) return [`tapewire tar ${version()}`];
  return given.has('show-snapshot-field-ranges') ? fieldRangeLines() : undefined;
}

/** What GNU tar gives the user's commands. */
function scriptVariables({ operation, addresses, options }: TarRequest): Record<string, string | number> {
  const letter = OPERATION_ROWS.find(([[name]]) => name === operation)?.[1];
  return {
    TAR_VERSION: version(),
    TAR_ARCHIVE: addresses[0],
    TAR_SUBCOMMAND: letter ? `-${letter}` : '--delete',
    TAR_BLOCKING_FACTOR: options.blockingFactor ?? 20,
    TAR_FORMAT: options.format?.replace('pax', 'posix') ?? 'gnu',
  };
}

/** Gives the function to call with the count of records so far, if checkpoints were asked for. */
async function checkpointsFor({
  given,
  request,
  report,
}: Invocation): Promise<((records: number) => void) | undefined> {
  if (!given.has('checkpoint', 'checkpoint-action')) return undefined;
  const { checkpoints } = await import('./checkpoints.js');
  const direction = readsArchive(request) ? 'Read' : 'Write';
  return checkpoints(given, scriptVariables(request), direction, (message) => report.say(message));
}

/** The number that prompts and scripts give the first volume, and a way to note the last for the next run. */
async function volumeNumbering(given: Given): Promise<{ first: number; save: (volumes: number) => Promise<void> }> {
  const path = given.last('volno-file');
  if (path === undefined) return { first: 1, save: () => Promise.resolve() };
  const { readVolumeNumber, saveVolumeNumber } = await import('./volume-change.js');
  const first = readVolumeNumber(path);
  return { first, save: (volumes) => saveVolumeNumber(path, first + volumes - 1) };
}

async function volumeOptions(invocation: Invocation, firstNumber: number): Promise<TarOptions> {
  const { given, request, report, signal } = invocation;
  if (!request.multiVolume) return {};
  const { volumeChange } = await import('./volume-change.js');
  const change = volumeChange({
    addresses: request.addresses,
    script: given.last('info-script'),
    firstNumber,
    variables: scriptVariables(request),
    stdinIsFree: !given.all('files-from').includes('-'),
    signal,
  });
  return {
    volumes: request.addresses.slice(1),
    nextVolume(wanted) {
      report.pause();
      return change(wanted);
    },
  };
}

/** Gives the exit status of an operation that ran to its end. */
async function runOperation({ given, request, report, signal }: Invocation, options: TarOptions): Promise<number> {
  try {
    await withStandardOutput((stdout) => {
      const output = given.has('to-stdout') ? stdout : undefined;
      return perform(request, { ...options, signal, output }, stdout);
    });
    return 0;
  } catch (error) {
    if (!(error instanceof IncompleteError)) throw error;
    const status = exitStatusFor(error.severity);
    if (status === EXIT_FAILED) report.say('ending with a failure status because of the errors above');
    return status;
  } finally {
    report.pause();
  }
}

async function runRequest(given: Given, request: TarRequest): Promise<number> {
  const report = new Report(given, request);
  const invocation = { given, request, report, signal: abortOn('SIGINT', 'SIGTERM', 'SIGHUP') };
  const checkpoint = await checkpointsFor(invocation);
  const numbering = await volumeNumbering(given);
  const status = await runOperation(invocation, {
    ...request.options,
    ...(await volumeOptions(invocation, numbering.first)),
    onMember: report.memberPrinter(),
    onNotice: (text) => report.say(text),
    onDriveBuffer: report.buffer.note,
    onProblem: (problem) => report.problem(problem),
    onProgress(progress) {
      report.advance(progress);
      checkpoint?.(progress.records);
    },
  });
  await numbering.save(report.progress.volumes);
  if (given.has('totals')) report.printTotals();
  return status;
}

async function runTar(words: string[]): Promise<number> {
  const given = new Given(parseArguments(words));
  const text = information(given);
  if (text) {
    printLines(text);
    return 0;
  }
  const request = await readRequest(given);
  // To GNU tar an empty list means every member, which is never what the maker of the list meant.
  if (request.names.length === 0 && given.has('files-from')) {
    const reads = readsArchive(request);
    complain('tapewire', `the list of names is empty, so nothing is ${reads ? 'read' : 'stored'}`);
    if (reads) return 0;
  }
  return runRequest(given, request);
}

/** As with GNU tar, bad usage is status 2: status 1 means that files differ. */
export function tar(words: string[]): Promise<number> {
  return runTar(words).catch((error: unknown) => {
    if (process.env.TAPEWIRE_DEBUG) console.error(error);
    complain('tapewire', describeError(error));
    return EXIT_FAILED;
  });
}
