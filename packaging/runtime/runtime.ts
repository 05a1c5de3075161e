// The Node that a package carries: its program and its own libraries, in bin/ and lib/ of one folder.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { putFile } from '../tools.js';
import { condaPackagesIn, ownerOf, replacePrefix, type CondaPackage } from './conda.js';
import { builtInText, readElf, type Elf } from './elf.js';
import { ownLibraries } from './libraries.js';
import { condaLicences, makersLicence, type Licence } from './licences.js';
import { requireSupported } from './releases.js';
import { findNodeProgram, unfit } from './source.js';

export type Processor = 'x64' | 'arm64';

export interface Runtime {
  /** The folder that holds the copy. */
  path: string;
  processor: Processor;
  version: string;
  licences: Licence[];
}

/** Each processor by its name in readelf, with the place of its loader on every system that has glibc. */
const PLATFORMS: Record<string, { processor: Processor; loader: string }> = {
  'Advanced Micro Devices X86-64': { processor: 'x64', loader: '/lib64/ld-linux-x86-64.so.2' },
  AArch64: { processor: 'arm64', loader: '/lib/ld-linux-aarch64.so.1' },
};

function processorOf({ machine, interpreter }: Elf): Processor {
  const platform = PLATFORMS[machine];
  if (!platform) throw unfit(`this program is for ${machine}, and not for x86-64 or arm64`);
  if (interpreter === platform.loader) return platform.processor;
  if (interpreter === undefined) throw unfit('this is a library or a static program, which can load no native module');
  if (interpreter.includes('musl')) throw unfit('this program is for musl, and the packages are for glibc');
  throw unfit(`this program needs the loader ${interpreter}, which is not that of Linux with glibc`);
}

/** Node gives this name and version to debuggers. */
function versionOf(paths: string[]): string {
  const version = builtInText(paths, 'node.js/v', /^\d+\.\d+\.\d+/);
  if (version === undefined) throw unfit('this is not a Node program');
  return version;
}

const opensslFolderOf = (paths: string[]): string | undefined => builtInText(paths, 'OPENSSLDIR: "', /^[^"]+/);

/** Returns the copies' paths. Files that do not hold conda's prefix are copied byte for byte. */
function copyFiles(paths: string[], target: string, prefix: string, packages: CondaPackage[]): string[] {
  // The prefix may have had another name when conda wrote it.
  const writtenPrefix = dirname(opensslFolderOf(paths) ?? join(prefix, 'ssl'));
  return paths.map((path, index) => {
    const content = readFileSync(path);
    if (ownerOf(path, prefix, packages)?.holdsPrefix) replacePrefix(content, writtenPrefix);
    const copy = join(target, index === 0 ? 'bin/node' : `lib/${basename(path)}`);
    putFile(copy, content, index === 0 ? 0o755 : 0o644);
    return copy;
  });
}

function requireSafeSettings(paths: string[]): void {
  const folder = opensslFolderOf(paths);
  if (folder === undefined || /^\/(etc|usr)\//.test(folder)) return;
  throw unfit(`this Node would read OpenSSL's settings from ${folder}, which may be another user's`);
}

/** Checks the Node that `given` names, and copies it below `workFolder`. */
export function takeRuntime(given: string, workFolder: string): Runtime {
  const program = findNodeProgram(given, workFolder);
  const prefix = dirname(dirname(program));
  const elf = readElf(program);
  const processor = processorOf(elf);
  // Some other program must not be refused for its libraries, as if it were a Node.
  if (!elf.needed.some((name) => name.startsWith('libnode.'))) versionOf([program]);
  const libraries = ownLibraries(elf, prefix);
  const paths = [program, ...libraries];
  const version = versionOf(paths);
  requireSupported(version);

  const packages = condaPackagesIn(prefix);
  const isFromConda = ownerOf(program, prefix, packages) !== undefined;
  const licences = isFromConda ? condaLicences(paths, prefix, packages) : [makersLicence(libraries, prefix, version)];
  const path = join(workFolder, 'runtime');
  requireSafeSettings(copyFiles(paths, path, prefix, packages));
  return { path, processor, version, licences };
}
