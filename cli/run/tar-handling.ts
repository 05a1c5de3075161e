// What a command line of GNU tar asks of `run`.
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { tarPiping } from './piped/tar-piping.js';
import type { Snapshot } from './snapshot-draft.js';
import type { Handling } from './stock-command.js';
import { TarLine } from './tar-line.js';
import { tarStreaming } from './tar-streaming.js';

/** tar deletes a file once the record that should hold its end has been answered. These options break that link. */
function checkRemovalIsSafe(line: TarLine): void {
  const wayOut = 'use "tapewire tar --remove-files", which waits for the whole archive';
  if (line.mayCompress) {
    throw usageError(`with --remove-files, GNU tar deletes files whose data is still in the compressor; ${wayOut}`);
  }
  if (line.isMultiVolume) {
    throw usageError(`with --remove-files, GNU tar deletes files too early after a change of volume; ${wayOut}`);
  }
}

/** tar writes its snapshot only when it creates an archive. */
function snapshotOf(line: TarLine): Snapshot | undefined {
  const path = line.has('create') ? line.value('listed-incremental') : undefined;
  return path === undefined ? undefined : { path, startsEmpty: /^0+$/.test(line.value('level') ?? '') };
}

/** tar heeds -i only when it reads. */
function actionAtZeros(line: TarLine): RunSettings['atZeros'] {
  if (line.has('append', 'update', 'concatenate')) return line.namesCompressor ? undefined : 'appends';
  if (!line.has('extract', 'list', 'diff')) return undefined;
  return line.has('ignore-zeros') ? 'reads on' : 'stops';
}

function draftOption(draft: string | undefined): string[] {
  return draft === undefined ? [] : [`--listed-incremental=${draft}`];
}

export function tarHandling(program: string, words: string[]): Handling {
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
