// Whether a tar command does nothing with its archive but read or write it straight through.
import { spawnSync } from 'node:child_process';
import type { TarLine } from './tar-line.js';

const VERSION_TIMEOUT_MS = 5000;

interface TarStreaming {
  streams: boolean;
  /** Options that keep it from seeking. */
  extraOptions: string[];
}

/** From 1.35 on, tar seeks over the members that it does not want in any remote archive. */
function maySeekUnasked(program: string): boolean {
  const env = { ...process.env, TAR_OPTIONS: '' };
  const { stdout } = spawnSync(program, ['--version'], { encoding: 'utf8', env, timeout: VERSION_TIMEOUT_MS });
  const minor = /\(GNU tar\) 1\.(\d+)/.exec(stdout ?? '')?.[1];
  return minor === undefined || Number(minor) >= 35;
}

export function tarStreaming(program: string, line: TarLine): TarStreaming {
  const staysInStream = !line.isMultiVolume && !line.has('seek', 'occurrence', 'test-label');
  const maySeek = line.has('extract', 'list', 'diff');
  if (!maySeek || line.has('seek')) return { streams: staysInStream, extraOptions: [] };
  // A tape cannot seek, and tar does not try with a compressor.
  const gainsNothingBySeeking = line.namesRemoteDrive || line.namesCompressor || line.has('no-seek');
  if (gainsNothingBySeeking) return { streams: staysInStream, extraOptions: ['--no-seek'] };
  return { streams: staysInStream && !maySeekUnasked(program), extraOptions: [] };
}
