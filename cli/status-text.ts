import { ltoGenerationOf } from '../shared/device/densities.js';
import type { TapeFlag, TapeStatus } from '../shared/device/device.js';
import { isNotReady } from '../shared/device/failure-causes.js';
import { alertText, healthRows, type DriveHealth } from '../shared/device/health.js';
import { counted } from '../shared/text/counted.js';

const FLAG_WORDS: Partial<Record<TapeFlag, string>> = {
  ONLINE: 'online',
  DR_OPEN: 'no tape',
  BOT: 'at the start of the tape',
  EOF: 'after a filemark',
  EOD: 'at the end of the data',
  EOT: 'past the early warning',
  SM: 'at a setmark',
  WR_PROT: 'write-protected',
  CLN: 'needs cleaning',
};

function stateText(status: TapeStatus): string {
  const flags = Object.entries(FLAG_WORDS).filter(([flag]) => status.flags.includes(flag as TapeFlag));
  const words = flags.map(([flag, meaning]) => `${meaning} (${flag})`);
  if (isNotReady(status)) words.unshift('not ready');
  return words.join(', ') || 'not reported';
}

function densityText(density: number): string {
  const generation = ltoGenerationOf(density);
  return `0x${density.toString(16)}${generation ? ` (${generation})` : ''}`;
}

export function statusRows(status: TapeStatus, health: DriveHealth): [string, string][] {
  const count = (value: number): string => (value < 0 ? 'unknown' : String(value));
  return [
    ['state', stateText(status)],
    ['file number', count(status.fileNumber)],
    ['block number', count(status.blockNumber)],
    ['block size', status.blockSize === 0 ? 'variable' : `${counted(status.blockSize, 'byte')}`],
    ['density code', densityText(status.density)],
    ['soft errors', String(status.softErrors)],
    ...healthRows(health),
    ...(health.alerts ?? []).map((alert): [string, string] => ['alert', alertText(alert)]),
  ];
}
