// The last line of `tapewire run`.
import type { RelayTally } from '../../client/relay-meter.js';
import { bufferSummary } from '../../shared/device/buffer-figures.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { formatRate } from '../progress-bar.js';

export interface Outcome {
  program: string;
  status: number;
  /** Why the archive is not whole, if it is not. */
  loss: string | undefined;
  refusal: string | undefined;
  /** The cause of a failure that no device has reported. */
  hint: string | undefined;
  /** Whether the program has used a remote archive. */
  isUsed: boolean;
  total: RelayTally;
}

function bottleneck({ elapsed, waited, deviceBusy }: RelayTally, program: string): string {
  if (waited < elapsed / 2 && deviceBusy < 0.8 * elapsed) return `the source (${program} itself)`;
  return deviceBusy > waited / 2 ? 'the drive' : 'the link';
}

export function summary(tally: RelayTally, program: string): string {
  const { stored, read } = tally;
  const seconds = tally.elapsed / 1000;
  const moved: string[] = [];
  if (stored > 0) moved.push(`${formatSize(stored)} stored`);
  if (read > 0) moved.push(`${formatSize(read)} read`);
  const rate = formatRate(stored + read, seconds);
  const limit = `held back by ${bottleneck(tally, program)}`;
  return `${moved.join(' and ')} in ${seconds.toFixed(1)} s, ${rate}; ${limit}${bufferSummary(tally.buffer)}`;
}

/** The line that describes a failure. It is printed even under --quiet, and replaces the summary. */
export function failureLine({ program, status, loss, refusal, hint, total }: Outcome): string | undefined {
  const { stored, accepted, read } = total;
  if (loss !== undefined) {
    return accepted === 0
      ? loss
      : `the archive is NOT whole: ${loss} (${stored} of ${counted(accepted, 'byte')} arrived)`;
  }
  const failed = `${program} failed with status ${status}`;
  if (hint !== undefined) return `${failed}: ${hint}`;
  if (status <= 1) return undefined;
  if (accepted + read === 0) return refusal && `${failed}: ${refusal}`;
  const moved = accepted === 0 ? `${counted(read, 'byte')} had been read` : `${counted(stored, 'byte')} arrived`;
  return `${failed} (${moved})${refusal === undefined ? '' : `: ${refusal}`}`;
}

export function successLine({ program, status, isUsed, total }: Outcome): string | undefined {
  if (total.stored + total.read > 0) return summary(total, program);
  if (isUsed || status !== 0) return undefined;
  return `${program} opened no host:path address, so nothing went through Tapewire`;
}
