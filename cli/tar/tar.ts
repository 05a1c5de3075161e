import { addAbortSignal, type Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { IncompleteError, type Progress } from '../../archive/job.js';
import { pathFrom } from '../../archive/system/folders.js';
import type { Member } from '../../archive/tar/member.js';
import { parseAddress } from '../../client/address.js';
import type { Target } from '../../client/open-address.js';
import { usageError } from '../../shared/system/errors.js';
import { formatSize } from '../../shared/text/sizes.js';
import { printLines } from '../command.js';
import { LineOutput } from '../line-output.js';
import { abortOn, complain, describeError, EXIT_FAILED, exitStatusFor, version } from '../program.js';
import { formatRate, ProgressBar } from '../progress-bar.js';
import { fieldRangeLines } from '../snapshot-text.js';
import { withStandardOutput } from '../standard-output.js';
import { parseArguments } from './arguments.js';
import { longLines, quotedName } from './member-lines.js';
import { OPERATION_ROWS, tarHelp } from './option-table.js';
import { Given, readRequest, type TarOptions, type TarRequest } from './request.js';

const READING = ['list', 'extract', 'compare'];

function targetOf({ addresses: [address], operation }: TarRequest, stdout: Writable, signal: AbortSignal): Target {
  if (address !== '-') return address!;
  const reads = READING.includes(operation);
  if (isatty(reads ? 0 : 1))
    throw usageError(
      `an archive cannot be ${reads ? 'read from' : 'written to'} a terminal; name it with -f, or set TAPE`,
    );
  return reads ? addAbortSignal(signal, process.stdin) : stdout;
}

async function perform(request: TarRequest, options: TarOptions, stdout: Writable): Promise<unknown> {
  const { operation, names } = request;
  const target = targetOf(request, stdout, options.signal!);
  const reading = { ...options, members: names.map(({ path }) => path) };
  switch (operation) {
    case 'create':
      return (await import('../../archive/create.js')).createArchive(target, names, options);
    case 'extract':
      return (await import('../../archive/extract.js')).extractArchive(target, reading);
    case 'compare':
      return (await import('../../archive/compare.js')).compareArchive(target, reading);
    case 'delete':
      return (await import('../../archive/delete.js')).deleteFromArchive(target as string, reading.members, options);
    case 'list':
      // `onMember` prints each.
      for await (const member of (await import('../../archive/list.js')).listArchive(target, reading)) void member;
      return;
    default: {
      const { appendToArchive, updateArchive, concatenateArchives } = await import('../../archive/append.js');
      if (operation !== 'concatenate')
        return (operation === 'append' ? appendToArchive : updateArchive)(target as string, names, options);
      const others = names.map(({ path, cwd }) =>
        parseAddress(path, options.forceLocal).remote ? path : pathFrom(cwd, path),
      );
      return concatenateArchives(target as string, others, options);
    }
  }
}

function information(given: Given): string[] | undefined {
  if (given.has('help')) return tarHelp();
  if (given.has('version')) return [`tapewire tar ${version()}`];
  return given.has('show-snapshot-field-ranges') ? fieldRangeLines() : undefined;
}

function memberPrinter(given: Given, request: TarRequest, output: LineOutput): ((member: Member) => void) | undefined {
  const detail = given.all('verbose').length + Number(request.operation === 'list');
  const describe = detail > 1 ? longLines(request.options.numericOwner) : ({ name }: Member) => quotedName(name);
  if (detail === 0) return undefined;
  return (member) => {
    output.line(describe(member));
    if (detail > 2 && request.options.incremental)
      for (const entry of member.listing ?? []) output.line(`${entry[0]} ${quotedName(entry.slice(1))}`);
  };
}

async function runTar(words: string[]): Promise<number> {
  const parsed = parseArguments(words);
  const given = new Given(parsed);
  const text = information(given);
  if (text) return (printLines(text), 0);
  const request = await readRequest(parsed);
  const { operation, addresses } = request;
  const reads = READING.includes(operation);
  // To GNU tar an empty list means every member, which is never what the maker of the list meant.
  if (request.names.length === 0 && given.has('files-from')) {
    complain('tapewire', `the list of names is empty, so nothing is ${reads ? 'read' : 'stored'}`);
    if (reads) return 0;
  }

  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const bar = new ProgressBar();
  const stdoutIsTaken = given.has('to-stdout') || (addresses[0] === '-' && !reads);
  const output = new LineOutput(
    () => (stdoutIsTaken ? process.stderr : process.stdout),
    () => bar.hide(),
  );
  const quiet = (): void => (output.flush(), bar.hide());
  const say = (message: string): void => (quiet(), complain('tapewire', message));
  const letter = OPERATION_ROWS.find(([[name]]) => name === operation)![1];
  const variables = {
    TAR_VERSION: version(),
    TAR_ARCHIVE: addresses[0]!,
    TAR_SUBCOMMAND: letter ? `-${letter}` : '--delete',
    TAR_BLOCKING_FACTOR: request.options.blockingFactor ?? 20,
    TAR_FORMAT: request.options.format?.replace('pax', 'posix') ?? 'gnu',
  };
  const checkpoint = given.has('checkpoint', 'checkpoint-action')
    ? (await import('./checkpoints.js')).checkpoints(given, variables, reads ? 'Read' : 'Write', say)
    : undefined;
  let progress: Readonly<Progress> = { bytes: 0, records: 0, members: 0, volumes: 1 };
  const options: TarOptions = {
    ...request.options,
    signal,
    onMember: memberPrinter(given, request, output),
    onNotice: say,
    onProblem: ({ name, code, reason }) =>
      code === 'ERR_DIFFERS' ? output.line(`${quotedName(name)}: ${reason}`) : say(`${name}: ${reason}`),
    onProgress(now) {
      progress = now;
      if (!given.has('to-stdout') || !isatty(1)) bar.show(now.bytes);
      checkpoint?.(now.records);
    },
  };

  const volumeFile = given.last('volno-file');
  const volumes = request.multiVolume || volumeFile !== undefined ? await import('./volume-change.js') : undefined;
  const firstNumber = volumes?.readVolumeNumber(volumeFile) ?? 1;
  if (request.multiVolume) {
    const change = volumes!.volumeChange({
      addresses,
      script: given.last('info-script'),
      firstNumber,
      variables,
      stdinIsFree: !given.all('files-from').includes('-'),
      signal,
    });
    Object.assign(options, {
      volumes: addresses.slice(1),
      nextVolume: (next: Parameters<typeof change>[0]) => (quiet(), change(next)),
    });
  }

  let status = 0;
  try {
    await withStandardOutput((stdout) =>
      perform(request, { ...options, output: given.has('to-stdout') ? stdout : undefined }, stdout),
    ).finally(quiet);
  } catch (error) {
    if (!(error instanceof IncompleteError)) throw error;
    status = exitStatusFor(error.severity);
    if (status === EXIT_FAILED) say('ending with a failure status because of the errors above');
  }
  if (volumeFile !== undefined) await volumes!.saveVolumeNumber(volumeFile, firstNumber + progress.volumes - 1);
  if (given.has('totals'))
    process.stderr.write(
      `Total bytes ${reads ? 'read' : 'written'}: ${progress.bytes} (${formatSize(progress.bytes)}, ${formatRate(progress.bytes, bar.seconds)})\n`,
    );
  return status;
}

/** As with GNU tar, bad usage is status 2: status 1 means that files differ. */
export function tar(words: string[]): Promise<number> {
  return runTar(words).catch((error: unknown) => {
    if (process.env.TAPEWIRE_DEBUG) console.error(error);
    complain('tapewire', describeError(error));
    return EXIT_FAILED;
  });
}
