import type { TapeFlag, TapeStatus } from '../shared/device/device.js';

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

export function statusRows(status: TapeStatus): [string, string][] {
  const count = (value: number): string => (value < 0 ? 'unknown' : String(value));
  const state = Object.entries(FLAG_WORDS).filter(([flag]) => status.flags.includes(flag as TapeFlag));
  return [
    ['state', state.map(([flag, words]) => `${words} (${flag})`).join(', ') || 'not reported'],
    ['file number', count(status.fileNumber)],
    ['block number', count(status.blockNumber)],
    ['block size', status.blockSize === 0 ? 'variable' : `${status.blockSize} bytes`],
    ['density code', `0x${status.density.toString(16)}`],
    ['soft errors', String(status.softErrors)],
  ];
}
