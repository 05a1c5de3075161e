// Advice in a stock program's own terms, for the failures that it reports in cryptic words.
import type { RelayTally } from '../../client/relay-meter.js';
import { isDiskFullError } from '../../shared/device/device.js';
import type { TapeError } from '../../shared/system/errors.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import type { ArchiveUse } from './archive-use.js';
import type { Kind } from './kinds.js';

/** The option that sets the size of a read, and the bytes in its unit. */
const SIZE_OPTIONS: Record<string, [option: string, unit: number]> = {
  tar: ['-b', 512],
  cpio: ['-C', 1],
  restore: ['-b', 1024],
};

const AT_FULL_TAPE: Record<string, string> = {
  tar: 'write it again to a tape with more room, or to several with "tar -M"',
  cpio: 'write it again to a tape with more room, or run cpio at a terminal, where it asks for the next tape',
};

/** GNU's programs exit with this when they cannot look up a host. */
const EXIT_UNKNOWN_HOST = 128;

function largerReads({ reason }: TapeError, program: string): string | undefined {
  const [option, unit] = SIZE_OPTIONS[program] ?? [];
  if (!unit) return undefined;
  const start = `go back to the start of the archive, and give ${program}`;
  // A real drive does not say how large the record is.
  const [, bytes] = /record has (\d+) bytes/.exec(reason) ?? [];
  if (bytes) return `${start} "${option} ${Math.ceil(Number(bytes) / unit)}"`;
  return `${start} a larger ${option}; "tapewire tape map" shows the size of the records`;
}

function adviceFor(error: TapeError, program: string): string | undefined {
  if (error.code === 'ENOMEM') return largerReads(error, program);
  return error.code === 'ENOSPC' && !isDiskFullError(error) ? AT_FULL_TAPE[program] : undefined;
}

/** The error's reason, with the program's own options in place of general advice. */
export function reasonFor(error: TapeError, program = ''): string {
  const advice = adviceFor(error, program);
  return advice === undefined ? error.reason : `${error.reason.replace(/; [^;]*$/, '')}; ${advice}`;
}

interface Failure {
  kind: Kind;
  words: string[];
  use: ArchiveUse;
  status: number;
  /** Whether the program has got as far as a server. */
  isUsed: boolean;
  total: RelayTally;
}

function mtHint({ words, isUsed }: Failure, address: string): string | undefined {
  const ours = `tapewire mt -f ${address}`;
  if (!isUsed) return `this mt cannot do that on a remote drive; use "${ours}" with the same operation`;
  return words.includes('status') ? `GNU mt cannot read a remote drive's status; use "${ours} status"` : undefined;
}

/** The cause of a failure in which no device has reported an error, if it is a known one. */
export function silentCause(failure: Failure): string | undefined {
  const { kind, use, status, isUsed, total } = failure;
  const [remote] = use.remote;
  if (remote === undefined || status === 0 || status > EXIT_UNKNOWN_HOST) return undefined;
  if (status === EXIT_UNKNOWN_HOST && !isUsed) {
    return (
      `${kind} looks the host up itself, and takes no URL or ssh alias; ` +
      'check the name, or write localhost:PATH and name the server in TAPEWIRE_SERVER or TAPEWIRE_SSH'
    );
  }
  const address = shellQuoted(remote);
  if (kind === 'mt') return mtHint(failure, address);
  if (!isUsed || use.writes || total.read > 0) return undefined;
  return (
    'nothing was read: the file is empty, or the tape stood at a filemark or at the end of its data; ' +
    `see "tapewire tape map ${address}"`
  );
}
