// The .deb's Depends, from what its programs and libraries take from the system.
import { basename } from 'node:path';
import { TapeError } from '../shared/system/errors.js';
import { readElf } from './runtime/elf.js';

const GLIBC = /^(lib(c|m|dl|rt|pthread|util|resolv)|ld-linux-[\w-]+)\.so\.\d$/;
/** Tapewire looks up statx while it runs, and glibc has had it since 2.28. */
const OLDEST_GLIBC_MINOR = 28;
const LIBSTDCXX = 'libstdc++.so.6';
/** Tapewire loads this one while it runs. */
const LIBZSTD = 'libzstd.so.1';
const PLAIN_PACKAGES: Record<string, string> = {
  'libgcc_s.so.1': 'libgcc-s1 | libgcc1',
  'libatomic.so.1': 'libatomic1',
};

/** Releases of GCC, each with the highest N of GLIBCXX_3.4.N and of CXXABI_1.3.N in its libstdc++. */
const GCC_RELEASES = [
  { gcc: '8', glibcxx: 25, cxxabi: 11 },
  { gcc: '10.2', glibcxx: 28, cxxabi: 12 },
  { gcc: '11', glibcxx: 29, cxxabi: 13 },
  { gcc: '12', glibcxx: 30, cxxabi: 13 },
  { gcc: '14', glibcxx: 33, cxxabi: 15 },
  { gcc: '15', glibcxx: 34, cxxabi: 15 },
];

export const isGlibc = (library: string): boolean => GLIBC.test(library);

/** Whether a package may leave this library to the system. */
export function isSystemLibrary(library: string): boolean {
  return isGlibc(library) || library === LIBSTDCXX || Object.hasOwn(PLAIN_PACKAGES, library);
}

function highest(versions: string[], series: string): number {
  const numbers = versions.filter((name) => name.startsWith(series)).map((name) => parseInt(name.slice(series.length)));
  return Math.max(0, ...numbers);
}

function gccReleaseFor(versions: string[]): string {
  const release = GCC_RELEASES.find(
    ({ glibcxx, cxxabi }) => glibcxx >= highest(versions, 'GLIBCXX_3.4.') && cxxabi >= highest(versions, 'CXXABI_1.3.'),
  );
  if (!release) throw new TapeError('EINVAL', 'this Node needs a libstdc++ that is too new; pass --node with another');
  return release.gcc;
}

/** `binaries` are all the package's programs and libraries. */
export function dependsOf(binaries: string[]): string {
  const packed = new Set(binaries.map((path) => basename(path)));
  const files = binaries.map(readElf);
  const needed = new Set(files.flatMap((file) => file.needed).filter((library) => !packed.has(library)));
  const taken = files.flatMap((file) => file.versions).filter(({ library }) => needed.has(library));
  const versions = taken.map(({ version }) => version);
  return [
    `libc6 (>= 2.${Math.max(OLDEST_GLIBC_MINOR, highest(versions, 'GLIBC_2.'))})`,
    ...(needed.has(LIBSTDCXX) ? [`libstdc++6 (>= ${gccReleaseFor(versions)})`] : []),
    ...[...needed].flatMap((library) => PLAIN_PACKAGES[library] ?? []),
    ...(packed.has(LIBZSTD) ? [] : ['libzstd1']),
    'passwd',
  ].join(', ');
}
