// What a command line of GNU tar asks of `run`.
import { spawnSync } from 'node:child_process';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { tarPiping } from './piped/tar-piping.js';
import type { Snapshot } from './snapshot-draft.js';
import type { ProgramSetup } from './stock-command.js';
import { TarLine } from './tar-line.js';

const VERSION_TIMEOUT_MS = 5000;

interface TarStreaming {
  streams: boolean;
  /** Options that keep tar from seeking. */
  extraOptions: string[];
}

/** From 1.35 on, tar seeks over the members that it does not want in any remote archive. */
function maySeekUnasked(program: string): boolean {
  const env = { ...process.env, TAR_OPTIONS: '' };
  const { stdout } = spawnSync(program, ['--version'], { encoding: 'utf8', env, timeout: VERSION_TIMEOUT_MS });
  const minor = /\(GNU tar\) 1\.(\d+)/.exec(stdout ?? '')?.[1];
  return minor === undefined || Number(minor) >= 35;
}

/** Whether tar does nothing with its archive but read or write it straight through. */
function tarStreaming(program: string, line: TarLine): TarStreaming {
  const staysInStream = !line.isMultiVolume && !line.has('seek', 'occurrence', 'test-label');
  const maySeek = line.has('extract', 'list', 'diff');
  if (!maySeek || line.has('seek')) return { streams: staysInStream, extraOptions: [] };
  // A tape cannot seek, and tar does not try with a compressor.
  const gainsNothingBySeeking = line.namesRemoteDrive || line.namesCompressor || line.has('no-seek');
  if (gainsNothingBySeeking) return { streams: staysInStream, extraOptions: ['--no-seek'] };
  return { streams: staysInStream && !maySeekUnasked(program), extraOptions: [] };
}

/** tar deletes a file once the record that should contain its end has been answered. These options break that link. */
function checkRemovalIsSafe(line: TarLine): void {
  const advice = 'use "tapewire tar --remove-files", which waits for the whole archive';
  if (line.mayCompress) {
    throw usageError(`with --remove-files, GNU tar deletes files whose data is still in the compressor; ${advice}`);
  }
  if (line.isMultiVolume) {
    throw usageError(`with --remove-files, GNU tar deletes files too early after a change of volume; ${advice}`);
  }
}

/** tar writes its snapshot only when it creates an archive. */
function snapshotOf(line: TarLine): Snapshot | undefined {
  const path = line.has('create') ? line.value('listed-incremental') : undefined;
  return path === undefined ? undefined : { path, startsEmpty: /^0+$/.test(line.value('level') ?? '') };
}

/** tar obeys -i only when it reads. */
function actionAtZeros(line: TarLine): RunSettings['atZeros'] {
  if (line.has('append', 'update', 'concatenate')) return line.namesCompressor ? undefined : 'appends';
  if (!line.has('extract', 'list', 'diff')) return undefined;
  return line.has('ignore-zeros') ? 'reads on' : 'stops';
}

function draftOption(draft: string | undefined): string[] {
  return draft === undefined ? [] : [`--listed-incremental=${draft}`];
}

export function tarSetup(program: string, words: string[]): ProgramSetup {
  const line = new TarLine(words);
  const creates = line.has('create');
  const removesFiles = line.has('remove-files') && line.has('create', 'append', 'update');
  if (removesFiles) checkRemovalIsSafe(line);
  const { streams, extraOptions } = tarStreaming(program, line);
  return {
    settings: {
      rshCommand: line.value('rsh-command'),
      multiVolume: line.isMultiVolume,
      removesFiles,
      deletesMembers: line.has('delete'),
      verifies: creates && line.has('verify'),
      namesCompressor: line.namesCompressor,
      compressProgram: line.lastOf('use-compress-program')?.value,
      atZeros: actionAtZeros(line),
      mayStopEarly: line.has('occurrence'),
      filters: creates && line.has('use-compress-program'),
    },
    snapshot: snapshotOf(line),
    piping: streams ? tarPiping(line, draftOption) : undefined,
    withRelay(relay, draft) {
      const parameters = line.overriddenBy([`--rsh-command=${relay}`, ...extraOptions, ...draftOption(draft)]);
      return { parameters, env: process.env };
    },
  };
}
