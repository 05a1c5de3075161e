// The last line of `tapewire run`.
import type { RelayTally } from '../../client/relay-meter.js';
import { bufferSummary } from '../../shared/device/buffer-figures.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { formatRate } from '../progress-bar.js';

interface Outcome {
  program: string;
  status: number;
  /** Why the archive is not whole, if it is not. */
  loss: string | undefined;
  relayCount: number;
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

/** The usual summary would make the last line look like a success. */
function failedReadLine(program: string, status: number, { read }: RelayTally): string | undefined {
  if (status <= 1 || read === 0) return undefined;
  return `${program} failed with status ${status} (${counted(read, 'byte')} had been read)`;
}

/** What has gone wrong, which is said even under --quiet. */
export function failureLine({ program, status, loss, total }: Outcome): string | undefined {
  const { stored, accepted } = total;
  if (accepted === 0) return loss ?? failedReadLine(program, status, total);
  if (loss !== undefined) {
    return `the archive is NOT whole: ${loss} (${stored} of ${counted(accepted, 'byte')} arrived)`;
  }
  return status > 1 ? `${program} failed with status ${status} (${counted(stored, 'byte')} arrived)` : undefined;
}

export function successLine({ program, status, relayCount, total }: Outcome): string | undefined {
  if (total.stored + total.read > 0) return summary(total, program);
  if (relayCount > 0 || status !== 0) return undefined;
  return `${program} opened no host:path address, so nothing went through Tapewire`;
}
