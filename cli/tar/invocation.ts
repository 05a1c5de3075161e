import { version } from '../program.js';
import { OPERATION_ROWS } from './option-table.js';
import type { Display } from './display.js';
import type { TarRequest } from './request.js';

/** One command line, while it runs. */
export interface Invocation {
  request: TarRequest;
  display: Display;
  signal: AbortSignal;
}

/** The variables that GNU tar sets for the user's commands. */
export function scriptVariables({ operation, address, options }: TarRequest): Record<string, string | number> {
  const letter = OPERATION_ROWS.find(([[name]]) => name === operation)?.[1];
  return {
    TAR_VERSION: version(),
    TAR_ARCHIVE: address,
    TAR_SUBCOMMAND: letter ? `-${letter}` : `--${operation}`,
    TAR_BLOCKING_FACTOR: options.blockingFactor ?? 20,
    TAR_FORMAT: options.format?.replace('pax', 'posix') ?? 'gnu',
  };
}
