// Finds the program in what `--node` names: a tarball, a folder or the program itself.
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, readSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';
import { runTool } from '../tools.js';
import { isElf } from './elf.js';

/** The first bytes of gzip and of xz. */
const TARBALL = /^(1f8b|fd377a58)/;
/** The first bytes of Mach-O, thin and fat, of a macOS installer, of a Windows program and of a zip file. */
const OTHER_SYSTEM = /^(cffaedfe|cafebabe|78617221|4d5a|504b0304)/;

/** A Node that cannot be packed. Every such message ends with the same way out. */
export function unfit(cause: string): TapeError {
  return new TapeError('EINVAL', `${cause}; pass --node with a Linux tarball from nodejs.org`);
}

function startOf(path: string): Buffer {
  const start = Buffer.alloc(4);
  if (!statSync(path).isFile()) return start;
  const descriptor = openSync(path, 'r');
  try {
    readSync(descriptor, start);
    return start;
  } finally {
    closeSync(descriptor);
  }
}

function checkedProgram(path: string): string {
  const start = startOf(path);
  if (isElf(start)) return realpathSync(path);
  throw unfit(OTHER_SYSTEM.test(start.toString('hex')) ? 'this is not a Node for Linux' : 'this is not a Node program');
}

/** The makers' tarball holds one folder, named after the release. */
function programBelow(folder: string): string {
  const entries = readdirSync(folder);
  const prefixes = entries.length === 1 ? ['.', ...entries] : ['.'];
  const path = prefixes.map((prefix) => join(folder, prefix, 'bin/node')).find((candidate) => existsSync(candidate));
  if (path === undefined) throw unfit('there is no bin/node in it');
  return checkedProgram(path);
}

/** Returns the program's real path. A tarball is unpacked below `workFolder`. */
export function findNodeProgram(given: string, workFolder: string): string {
  if (statSync(given).isDirectory()) return programBelow(given);
  if (!TARBALL.test(startOf(given).toString('hex'))) return checkedProgram(given);
  const folder = join(workFolder, 'unpacked');
  mkdirSync(folder);
  const unused = ['--exclude=*/lib/node_modules', '--exclude=*/include'];
  runTool('tar', ['--force-local', '--no-same-owner', ...unused, '-xf', given], folder);
  return programBelow(folder);
}
