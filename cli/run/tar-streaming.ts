// Whether a tar command does nothing with its archive but read or write it straight through.
import { spawnSync } from 'node:child_process';
import { mayHideOptions, tarMayHave } from './tar-words.js';

const COMPRESSORS = ['gzip', 'gunzip', 'bzip2', 'xz', 'lzip', 'lzma', 'lzop', 'zstd', 'use-compress-program'];
const VERSION_TIMEOUT_MS = 5000;

interface TarStreaming {
  streams: boolean;
  /** Options that keep it in the stream. */
  extraOptions: string[];
}

export function mayBeMultiVolume(words: string[]): boolean {
  return tarMayHave(words, /[MLF]/, 'multi-volume', 'tape-length', 'info-script', 'new-volume-script');
}

/** From 1.35 on, tar seeks over the members that it does not want in any remote archive. */
function maySeekUnasked(program: string): boolean {
  const env = { ...process.env, TAR_OPTIONS: '' };
  const { stdout } = spawnSync(program, ['--version'], { encoding: 'utf8', env, timeout: VERSION_TIMEOUT_MS });
  const minor = /\(GNU tar\) 1\.(\d+)/.exec(stdout ?? '')?.[1];
  return minor === undefined || Number(minor) >= 35;
}

/** A tape cannot seek, and tar does not try with a compressor. A wrong "yes" costs only the time that seeks save. */
function gainsNothingBySeeking(words: string[]): boolean {
  const mayBeDrive = [...words, process.env.TAPE ?? ''].some((word) => /:\/dev\/(?!shm\/)/.test(word));
  return mayBeDrive || tarMayHave(words, /[zjJZI]/, 'no-seek', ...COMPRESSORS);
}

export function tarStreaming(program: string, words: string[]): TarStreaming {
  const mayLeaveTheStream = tarMayHave(words, /n/, 'seek', 'occurrence', 'test-label');
  if (mayLeaveTheStream || mayBeMultiVolume(words) || mayHideOptions()) return { streams: false, extraOptions: [] };
  const mayRead = tarMayHave(words, /[xtd]/, 'extract', 'get', 'list', 'diff', 'compare');
  if (!mayRead) return { streams: true, extraOptions: [] };
  if (gainsNothingBySeeking(words)) return { streams: true, extraOptions: ['--no-seek'] };
  return { streams: !maySeekUnasked(program), extraOptions: [] };
}
